"""What each command does with one file."""

from . import compress, convert, energy, factors, field, info

COMMANDS = {
    "energy": energy.run,
    "field": field.run,
    "potential": field.run,
    "compress": compress.run,
    "convert": convert.run,
    "factors": factors.run,
    "info": info.run,
}
