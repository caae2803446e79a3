"""The daemon's configuration file. `Config.model_json_schema()` describes it to editors."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from connectors.address import Address
from connectors.errors import InputError
from connectors.payloads import DEFAULT_SOURCES, Source
from connectors.text import read_text
from connectors.tomlfile import explain, parse_toml
from twin.daemon.config_base import File, HostPort, Section, beside_the_file, read_secret
from twin.daemon.config_mqtt import Mqtt

Particles = Annotated[int, Field(ge=50, le=1_000_000)]


class ModelEntry(Section):
    """A model, and the assets that it describes."""

    file: str
    """A model file, or the name of a bundled model."""
    assets: list[str] = ["*"]
    """Patterns of asset ids, with * and ?. An asset belongs to the first model that matches."""
    particles: Particles | None = None
    """Particles for each asset of this model."""
    max_jump: Annotated[float, Field(gt=0)] | None = None
    """The largest step of the clock that is believed from a single message."""
    simulated: bool = False
    """Label these assets as simulated on the page."""

    @field_validator("file")
    @classmethod
    def _locate(cls, file: str, info: ValidationInfo) -> str:
        path = beside_the_file(Path(file), info)
        return str(path) if path.suffix or path.is_file() else file


class Http(Section):
    """The page, the API and the metrics."""

    listen: HostPort = "127.0.0.1:9464"
    """Anything wider than loopback needs a token."""
    token_file: File | None = None
    """A file that holds only the token."""
    token_env: str = "TWIN_HTTP_TOKEN"
    """The environment variable that holds the token, if there is no file."""

    def token(self) -> str | None:
        token = read_secret(self.token_file, self.token_env)
        if not token and not Address.parse(self.listen).is_loopback:
            raise InputError(
                f"HTTP on {self.listen} can be reached from other machines, so it needs a token. "
                f"Put one in the environment variable {self.token_env}, or set http.token_file."
            )
        return token


class Work(Section):
    """When and where estimates are computed."""

    workers: Annotated[int, Field(ge=1)] | None = None
    """Tasks at a time. By default the cores, from 2 to 8, or a cluster's threads."""
    cluster: str | None = None
    """The address of a Dask scheduler."""
    refresh: Annotated[float, Field(ge=0)] = 2.0
    """The least seconds between two estimates of an asset that is not urgent."""
    autonomy: Annotated[float, Field(ge=0, le=1)] = 0.25
    """The share of one worker's time that autonomy checks may take. 0 turns them off."""


class Limits(Section):
    """What keeps memory and disk bounded."""

    assets: Annotated[int, Field(ge=1)] = 50_000
    """Messages that would create more assets are rejected."""
    series: Annotated[int, Field(ge=0)] = 500_000
    """Assets that would take /metrics past this many series are left out of it."""
    keep_readings: Annotated[int, Field(ge=10)] | None = None
    """Readings kept for each asset. Older ones are folded into its belief. By default, all."""
    belief_megabytes: Annotated[float, Field(ge=0)] = 160
    """Memory for the latest beliefs. Any that do not fit are rebuilt for each estimate."""


class Log(Section):
    """What goes to standard error."""

    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "text", "json"] = "auto"
    """With auto: text on a terminal, and otherwise a JSON object a line."""


class Config(Section):
    """The configuration of `twin run`. Paths are relative to this file."""

    models: Annotated[list[ModelEntry], Field(min_length=1)]
    sources: Annotated[list[Source], Field(min_length=1)] = Field(
        default_factory=lambda: list(DEFAULT_SOURCES)
    )
    """The topics to read, and how."""
    state: File = Field(Path("twin-state"), validate_default=True)
    """The folder of the journal."""
    seed: Annotated[int, Field(ge=0)] = 0
    particles: Particles | None = None
    """Particles for each asset, where its model's entry does not say."""
    pooling: bool = True
    """Whether the assets of a model learn its fleet parameters from each other."""
    mqtt: Mqtt = Mqtt()
    http: Http = Http()
    work: Work = Work()
    limits: Limits = Limits()
    log: Log = Log()


def load_config(file: Path | None, options: dict[str, Any] | None = None) -> Config:
    """Read a file, and lay command-line options, keyed like `mqtt.broker`, over it."""
    settings = parse_toml(read_text(file), str(file)) if file else {}
    for key, value in (options or {}).items():
        if value is not None:
            section, _, name = key.rpartition(".")
            table = settings.setdefault(section, {}) if section else settings
            if isinstance(table, dict):
                table[name] = value
    try:
        return Config.model_validate(settings, context=file and file.parent)
    except ValidationError as error:
        raise explain(error, str(file or "twin run"), Config) from None
