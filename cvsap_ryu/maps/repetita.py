"""REPETITA's `.graph` files: arcs with bandwidths in kbit/s and delays in microseconds."""

from cvsap_ryu.errors import InputError
from cvsap_ryu.maps.records import Record, Records, refuse_long_text

_COLUMNS = {
    "nodes": ("label", "x", "y"),
    "edges": ("label", "source", "target", "weight", "bw_kbps", "delay_us"),
}


def read_repetita(text: str) -> Records:
    refuse_long_text(text)
    records = Records(directed=True)
    found = {"nodes": records.nodes, "edges": records.links}
    section, declared = "nodes", {}
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.split(maxsplit=len(_COLUMNS["edges"]))
        if not words or words[0].startswith("#"):
            continue
        if len(words) == 2 and words[0].lower() in _COLUMNS:
            section = words[0].lower()
            declared[section] = words[1]
        elif len(words) != len(_COLUMNS[section]):
            records.faults.append(f"line {number}: expected {' '.join(_COLUMNS[section])}")
        elif [word.lower() for word in words[:2]] not in (["label", "x"], ["label", "src"]):
            record = Record(f"line {number}")
            if section == "nodes":
                record.set("id", len(records.nodes))
                words[0] = words[0].removeprefix(f"{len(records.nodes)}_")
            for name, word in zip(_COLUMNS[section], words, strict=True):
                record.set(name, word)
            if section == "edges":
                record.fields.pop("label", None)
            found[section].append(record)
    for section, count in declared.items():
        if count != str(len(found[section])) and not records.faults:
            raise InputError(
                f"{count:.20} {section} are declared, but {len(found[section])} listed"
            )
    return records
