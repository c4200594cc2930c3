"""What each command does with one file."""

from . import compress, convert, energy, factors, field, info, phase

COMMANDS = {
    "energy": energy.run,
    "field": field.run,
    "potential": field.run,
    "phase": phase.run,
    "compress": compress.run,
    "convert": convert.run,
    "factors": factors.run,
    "info": info.run,
}
