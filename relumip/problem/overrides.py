"""What `--set` and `parameters=` change: a whole parameter, or one of its elements."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from relumip.errors import InputError, either, suggestion
from relumip.problem.syntax import Key, shortened, shown
from relumip.problem.values import Index, element_name, member, spelt
from relumip.text.decode import tidied
from relumip.text.document import Value
from relumip.text.given import Given
from relumip.text.labels import identity

_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^,]*?))\s*,""")


class Swept(str):
    """A value that comes from `--sweep`, as messages must say."""


class Overrides:
    def __init__(self, given: Mapping[str, object], keys: Sequence[Key], path: Path) -> None:
        if not isinstance(given, Mapping):
            raise InputError(
                f"parameters must be a dict, such as {{'price': 50}}, not a {type(given).__name__}"
            )
        self._whole: dict[str, Value] = {}
        self._elements: dict[str, list[tuple[str, Value]]] = {}
        declared = {key.name: key for key in keys}
        for written, content in given.items():
            name, bracket, inside = (part.strip() for part in tidied(str(written)).partition("["))
            flag = either("--sweep" if isinstance(content, Swept) else "--set", "")
            place = either(f"{flag} {written}", f'parameters["{written}"]')
            value = Value(place, content) if isinstance(content, str) else Given(place, content)
            if name not in declared:
                hint = suggestion(name, declared) or f" It has: {', '.join(declared) or 'none'}."
                raise value.error(f"{path} has no such parameter.{hint}")
            sets = ", ".join(shown(members) for _, members in declared[name].indices)
            if bracket and not sets:
                meant = either(f"{flag} {name}=VALUE", f'parameters={{"{name}": VALUE}}')
                raise value.error(f"{name} has no indices; write {meant}")
            is_whole = not bracket or _repeats_key(inside, declared[name])
            if not sets or (is_whole and (value.is_list or value.is_mapping)):
                self._whole[name] = value
            elif inside.endswith("]"):
                self._elements.setdefault(name, []).append((inside[:-1], value))
            else:
                element = f"{name}[{sets.upper()}]"
                remedy = either(
                    f"set one of them, as in {flag} '{element}=VALUE'",
                    f'give all as a list, a dict or a Series, or one as {{"{element}": VALUE}}',
                )
                raise value.error(
                    f"{name} has a value for each of {sets}; {remedy} with members in the brackets"
                )

    def whole(self, key: Key) -> Value | None:
        return self._whole.get(key.name)

    def elements(self, key: Key, indices: Sequence[Index]) -> dict[Index, Value]:
        found: dict[Index, Value] = {}
        for inside, value in self._elements.get(key.name, ()):
            try:
                index = _index(inside, key, indices)
            except InputError as error:
                raise value.error(str(error)) from None
            if index in found:
                raise value.error(f"{element_name(key.name, index)} is set twice; keep one")
            found[index] = value
        return found


def _repeats_key(inside: str, key: Key) -> bool:
    """Whether the brackets hold the key's sets, as `p[H]` and `p[t in H]` do."""
    sets = re.sub(r"\w+ in |\bif\b.*|\s|\]$", "", inside)
    return sets == ",".join(shown(members) for _, members in key.indices).replace(" ", "")


def _index(inside: str, key: Key, indices: Sequence[Index]) -> Index:
    """The index that is written between the brackets, as a result spells it or with quotes."""
    parts = ["".join(groups) for groups in _PART.findall(f"{inside},")]
    if len(parts) != len(key.indices):
        spelt_so = [index for index in indices if ",".join(map(spelt, index)) == inside.strip()]
        if len(spelt_so) == 1:  # a member has a comma
            return spelt_so[0]
        sets = ", ".join(shown(members) for _, members in key.indices)
        raise InputError(f"{key.name} is declared as {key.name}[{sets}]; give one member of each")
    found = []
    for position, part in enumerate(parts):
        members = dict.fromkeys(index[position] for index in indices)
        same = [own for own in members if own == member(part)]
        same = same or [own for own in members if identity(own) == identity(part)]
        if not same:
            names = list(map(spelt, members))
            hint = suggestion(part, names) if isinstance(member(part), str) else ""
            raise InputError(
                f"'{part}' is not in {shown(key.indices[position][1])}."
                + (hint or f" It has: {shortened(', '.join(names))}")
            )
        found.append(same[0])
    if tuple(found) not in indices:
        raise InputError(f"this element is left out by the condition on {key.name}")
    return tuple(found)
