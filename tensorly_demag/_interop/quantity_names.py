"""Whether the names in a file are those of a magnetisation.

Where a simulator has named the quantity, only its names for M pass. Elsewhere a name is the
user's own choice, and only those that are known for something else count against the file.
"""

from __future__ import annotations

import re

from ..io import FieldData
from ..io._arrays import MAGNETISATION
from ..io._vtk import MUMAX_CONVERT

#: Words that writers put where they know no name.
_NEUTRAL = re.compile(r"(?i)field|data|values?|vectors?|unknown|mumax\w*")
#: OOMMF's outputs, as Class:instance:Output or as the name of a file that it saves.
_OOMMF = re.compile(
    r"[A-Z][A-Za-z]*_\w+:[^:]*:([^:]+)"
    r"|.*\b(?:Oxs_\w+|\w+Driver)-(?:.*-)?([A-Za-z][^-]*)(?:-\d+){1,2}(?:\.\w+)?"
)
#: The vectors of mumax3 and magnum.np that have no unit to give them away.
_PARAMETER = r"anis(U|C\d)|FixedLayer|F_mel|ext_[a-z_]+|(\w+\.)?\w+_axis\d*"
#: These are mumax+'s vectors other than fields and torques.
_OF_MUMAX_PLUS = (
    r"(?:\w+_(?:force|vector)|elastic_\w+|thermalNoise|jcur|electrical_current|fixed_layer)"
)
_OTHER_NAME = re.compile(
    r"(?i:[HB](_\w+|demag|eff|ext|d)?|\w*torque|d[mM]/dt|mxH(xm)?|total field|\w*field\.h)"
    rf"|J|d2?[HB]/[dxyz]+|mu0H|(?i:{_PARAMETER})(_\S*)?"
)
_OTHER_TITLE = re.compile(
    r"(?i)^[HB](_[a-z]+)?\d*$|^\w*torque\d*$|_field$|oxs_.*[:-]((total[ _])?field|mxHxm|dm/dt)\b"
    r"|\b(demag\w*|stray|effective|applied|external|exchange|magnetic) field\b|^demagnetising "
    rf"|^(anis(U|C\d)|FixedLayer)\d*$|^{_OF_MUMAX_PLUS}$"
)
_OTHER_FILE = re.compile(
    r"[HB](\d{5,})?|(?i:[HB]_?(demag|eff|ext|exch|anis|therm)\w*|\w*torque\d*)|[HB]_[a-z]+\d*"
    r"|(?i:anis(U|C\d)|FixedLayer)\d*|(J|F_mel|ext_[a-z_]+)\d{6}"
    rf"|(\w*_field|\w*torque|{_OF_MUMAX_PLUS}|)_\d{{6}}"
)


def why_misnamed(data: FieldData) -> str | None:
    """What shows, in the labels, the title or the file's name, that this is another vector."""
    label = re.sub(r"[_ ]?x$|_0$", "", data.labels[0]) if data.labels else ""
    if _OTHER_NAME.fullmatch(label):
        return f"its labels ({' '.join(data.labels)}) are not those of a magnetisation"
    # pyovf, through which mumax+ writes, gives every vector the labels and the unit of m.
    may_be_default = label == "m" and data.unit == "1"
    if (
        MAGNETISATION.fullmatch(label)
        and not may_be_default
        and not _OTHER_TITLE.search(data.title)
    ):
        return None
    bad_title = f"its title {data.title!r} is not that of a magnetisation"
    is_ours = data.title.startswith("demagnetising ")
    if not is_ours and (name := _oommf_output(data.title) or _mumax_quantity(data, label)):
        return None if MAGNETISATION.fullmatch(name) else bad_title
    if _OTHER_TITLE.search(data.title):
        return bad_title
    name = _oommf_output(data.name)
    is_other = not MAGNETISATION.fullmatch(name) if name else _OTHER_FILE.fullmatch(data.name)
    if is_other and not MAGNETISATION.fullmatch(data.title):
        return f"its name {data.name!r} is not that of a magnetisation"
    return None


def _oommf_output(text: str) -> str:
    found = _OOMMF.fullmatch(text[-300:])
    return found[1] or found[2] if found else ""


def _mumax_quantity(data: FieldData, label: str) -> str:
    """The title, if mumax wrote it: it labels the components alike, and gives a unit and a time."""
    if label == "m" and (of_magnet := re.fullmatch(r"(?:\w+:)+(\w+)", data.title)):  # mumax+
        return of_magnet[1]
    if not re.fullmatch(r"[A-Za-z][\w-]*(\.region\d+)?", data.title):
        return ""
    has_marks = data.unit == "1" or (data.unit and data.time is not None)
    is_known = data.description.startswith(("Time (s)", MUMAX_CONVERT))  # OVF 1, and VTK
    is_named = is_known or (has_marks and label == data.title)
    return data.title if is_named and not _NEUTRAL.fullmatch(data.title) else ""
