"""What each command does with one file."""

from . import compress, energy, field, info

COMMANDS = {
    "energy": energy.run,
    "field": field.run,
    "potential": field.run,
    "compress": compress.run,
    "info": info.run,
}
