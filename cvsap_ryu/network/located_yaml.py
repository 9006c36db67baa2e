"""YAML as plain data, with the line of every value."""

import re
from typing import Any

import yaml

from cvsap_ryu.errors import InputError

Location = tuple[str | int, ...]
MAX_VALUES = 2_000_000


class LocatedYaml:
    """Keys are read in lower case. The values of `text_keys` stay text, such as `name: NO`."""

    def __init__(self, text: str, source: str, text_keys: frozenset[str]) -> None:
        self._source = source
        self._text_keys = text_keys
        self._lines: dict[Location, int] = {}
        try:
            # Text copied from a web page has no-break spaces, which YAML takes for letters.
            self._loader = yaml.SafeLoader(text.replace("\N{NO-BREAK SPACE}", " "))
            root = self._loader.get_single_node()
            self.data = None if root is None else self._value(root, ())
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise InputError(f"{source}: line {line}: {error.problem}") from None
        except yaml.YAMLError as error:
            raise InputError(f"{source}: {str(error).splitlines()[0]}") from None
        except RecursionError:
            raise InputError(f"{source}: nested too deeply") from None

    def line(self, location: Location) -> int:
        while location and location not in self._lines:
            location = location[:-1]
        return self._lines.get(location, 1)

    def _value(self, node: yaml.Node, location: Location) -> Any:
        self._lines.setdefault(location, node.start_mark.line + 1)
        if len(self._lines) > MAX_VALUES:
            raise self._fault(node, f"more than {MAX_VALUES:,} values")
        if isinstance(node, yaml.SequenceNode):
            return [self._value(item, (*location, at)) for at, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, location)
        is_text = bool(location) and location[-1] in self._text_keys
        # YAML would read the switch 0000000000000010 as the octal number 8.
        if (is_text and not node.tag.endswith(":null")) or re.fullmatch("0\\w{15}", node.value):
            return node.value
        if node.tag.endswith(":int") and re.fullmatch(r"0\d+", node.value):
            return int(node.value)
        try:
            return self._loader.construct_object(node)
        except (ValueError, KeyError, AttributeError):
            raise self._fault(node, f"cannot read {node.value!r}") from None

    def _mapping(self, node: yaml.MappingNode, location: Location) -> dict[str, Any]:
        own = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._fault(key, "a key must be a name")
            if _key(key) in own:
                raise self._fault(key, f"{key.value} is given twice")
            own.add(_key(key))
            self._lines[(*location, _key(key))] = key.start_mark.line + 1
        self._loader.flatten_mapping(node)
        return {_key(key): self._value(value, (*location, _key(key))) for key, value in node.value}

    def _fault(self, node: yaml.Node, cause: str) -> InputError:
        return InputError(f"{self._source}: line {node.start_mark.line + 1}: {cause}")


def _key(node: yaml.Node) -> str:
    return str(node.value).strip().lower()
