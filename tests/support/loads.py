"""A model in which the load is the only thing that is uncertain."""

from twin.model import parse_model


def wearing(options="", prior="normal(80, 8)", limit=3000, rate="(load / 80) ** 3"):
    return parse_model(f"""
        name = "wearing"
        clock = {{ name = "cycles", unit = "cycle", step = 1, horizon = {20 * limit} }}
        [states.wear]
        initial = 0
        rate = "{rate}"
        [monitors.worn]
        fails_when = "wear >= {limit}"
        [inputs.load]
        prior = "{prior}"
        {options}
    """)
