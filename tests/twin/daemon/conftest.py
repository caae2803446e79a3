"""The daemon's store, recorder and beliefs, driven by hand with no socket or process."""

import json
from contextlib import ExitStack
from itertools import count

import pytest

from connectors.mqtt import Message
from connectors.store import Journal, open_store
from tests.support.daemons import BRACKET, belief_of, replayed
from twin.daemon.beliefs import Beliefs
from twin.daemon.config import load_config
from twin.daemon.models import ModelConfigs
from twin.daemon.recorder import Recorder
from twin.daemon.work import Unusable, perform
from twin.intake.readings import Reading


class Bench:
    def __init__(self, folder):
        self.folder = folder
        self.state = folder / "state"
        self.rewinds = []
        self._stack = ExitStack()
        self._packet_ids = count(1)

    def start(self, model=BRACKET, **options):
        (self.folder / "model.toml").write_text(model)
        models = [{"file": str(self.folder / "model.toml")}]
        return self.open(load_config(None, {"models": models, "particles": 100} | options))

    def open(self, config):
        self.stop()
        self.models = ModelConfigs(config)
        self.model = next(iter(self.models)).model
        self.database = self._stack.enter_context(open_store(self.state))
        self.models.adopt(self.database)
        self.journal = Journal(self.database)
        self.recorder = Recorder(self.database, self.models, config)
        self.beliefs = Beliefs(self.database, self.models, config.limits)
        return self

    def stop(self):
        self._stack.close()

    def message(self, topic, content, arrived=1.8e9):
        payload = content if isinstance(content, bytes) else json.dumps(content).encode()
        return Message(topic, payload, False, False, arrived, next(self._packet_ids), None)

    def deliver(self, messages):
        with self.database.transaction():
            return self.recorder.record(messages, self.recorder.decode(messages))

    def send(self, *contents, asset="A1"):
        return self.deliver([self.message(f"sensors/{asset}", each) for each in contents])

    def readings(self, asset="A1"):
        return [Reading(*row) for row in self.journal.readings(self.journal.asset(asset))]

    def update(self, asset="A1"):
        """Bring an asset's estimate up to date, as a lane does."""
        steps, results = self.beliefs.begin({asset: None}), []
        while steps:
            outcomes = perform([step.job for step in steps])
            self.rewinds += [each for each in outcomes if isinstance(each, Unusable)]
            with self.database.transaction():
                steps, updated = self.beliefs.settle(steps, outcomes)
            results += updated
        assert results, outcomes
        return results[0]

    def lose_checkpoints(self, where="1"):
        self.database.execute(f"DELETE FROM checkpoints WHERE {where}")
        for asset in self.journal.assets():
            self.beliefs.in_memory.drop(asset.name)

    def belief(self, asset="A1"):
        return belief_of(json.loads(self.update(asset).payload))

    def replayed(self, readings=None):
        return replayed(self.model, readings or self.readings(), particles=100)


@pytest.fixture
def bench(tmp_path):
    made = Bench(tmp_path).start()
    yield made
    made.stop()
