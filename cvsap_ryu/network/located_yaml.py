"""YAML as plain data, with the line of every value.

It is built from the parser's events. PyYAML's own builder would recurse without a limit, could
not be paused, and would let a few nested aliases stand for billions of values.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import yaml

from cvsap_ryu.errors import InputError
from cvsap_ryu.textfile import refuse_past

Location = tuple[str | int, ...]
MAX_VALUES = 500_000
MAX_DEPTH = 20
_LONGEST_NUMBER = 100
_VALUES_BETWEEN_PAUSES = 500
_MERGE = "<<"
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Anchored(NamedTuple):
    value: Any
    size: int


class LocatedYaml:
    """Keys are read in lower case. The values of `text_keys` stay text, such as `name: NO`.

    `pause` is called every few milliseconds.
    """

    def __init__(
        self, text: str, source: str, text_keys: frozenset[str], pause: Callable[[], object]
    ) -> None:
        self._text_keys = text_keys
        self._pause = pause
        self._lines: dict[Location, int] = {}
        self._anchors: dict[str, _Anchored | None] = {}
        self._size = 0
        try:
            refuse_past(MAX_VALUES, "values", text.count("\n") + text.count(","))
            # Text copied from a web page has no-break spaces, which YAML takes for letters.
            self._loader: Any = _Loader(text.replace("\N{NO-BREAK SPACE}", " "))
            self.data = self._document()
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            line = min(line, text.rstrip().count("\n") + 1)
            has_tab = text.split("\n", line)[line - 1].lstrip(" ").startswith("\t")
            hint = "; indent with spaces, not tabs" if has_tab else ""
            raise InputError(f"{source}: line {line}: {error.problem}{hint}") from None
        except yaml.YAMLError as error:
            raise InputError(f"{source}: {str(error).splitlines()[0]}") from None

    def line(self, location: Location) -> int:
        while location and location not in self._lines:
            location = location[:-1]
        return self._lines.get(location, 1)

    def _document(self) -> Any:
        take = self._loader.get_event
        take()
        if isinstance(take(), yaml.StreamEndEvent):
            return None
        data = self._value(take(), ())
        take()
        if not isinstance(event := take(), yaml.StreamEndEvent):
            raise _fault(event, "a second document starts here; the file may hold only one")
        return data

    def _value(self, event: Any, location: Location) -> Any:
        self._lines.setdefault(location, event.start_mark.line + 1)
        if len(location) > MAX_DEPTH:
            raise _fault(event, "nested too deeply")
        if len(self._lines) % _VALUES_BETWEEN_PAUSES == 0:
            self._pause()
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        before = self._size
        self._grow(event, 1)
        if event.anchor:
            self._anchors[event.anchor] = None
        if isinstance(event, yaml.SequenceStartEvent):
            value: Any = []
            while not isinstance(item := self._loader.get_event(), yaml.SequenceEndEvent):
                value.append(self._value(item, (*location, len(value))))
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(location)
        else:
            value = self._scalar(event, not self._text_keys.isdisjoint(location[-2:]))
        if event.anchor:
            self._anchors[event.anchor] = _Anchored(value, self._size - before)
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise _fault(event, f"no anchor is named {event.anchor!r:.40}")
        if (anchored := self._anchors[event.anchor]) is None:
            raise _fault(event, "nested too deeply: the alias is inside its own anchor")
        self._grow(event, anchored.size)
        return anchored.value

    def _grow(self, event: Any, values: int) -> None:
        self._size += values
        if self._size > MAX_VALUES:
            raise _fault(event, f"too large: the limit is {MAX_VALUES:,} values, with all aliases")

    def _scalar(self, event: Any, is_text: bool) -> Any:
        text, tag = event.value, event.tag
        # YAML would read the switch 0000000000000010 as the octal number 8.
        if len(text) > _LONGEST_NUMBER or re.fullmatch(r"0\w{15}", text):
            return text
        if tag in (None, "!"):
            tag = self._loader.resolve(yaml.ScalarNode, text, event.implicit)
        if tag.endswith(":str") or (is_text and not tag.endswith(":null")):
            return text
        if tag.endswith(":int") and re.fullmatch("[0-9]+", text):
            return int(text)
        try:
            return self._loader.yaml_constructors[tag](self._loader, yaml.ScalarNode(tag, text))
        except (ValueError, LookupError, AttributeError):
            raise _fault(event, f"cannot read {text!r}") from None

    def _mapping(self, location: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(event := self._loader.get_event(), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise _fault(event, "a key must be a name")
            if (key := event.value.strip().lower()) in own:
                raise _fault(event, f"{event.value:.60} is given twice")
            self._lines[(*location, key)] = _line(event)
            own[key] = self._value(self._loader.get_event(), (*location, key))
        bases = own.pop(_MERGE, [])
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                line = self.line((*location, _MERGE))
                raise InputError(f"line {line}: {_MERGE} takes fields with names")
            for key, value in base.items():
                own.setdefault(key, value)
        return own


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _fault(event: Any, cause: str) -> InputError:
    return InputError(f"line {_line(event)}: {cause}")
