"""Applies an SVG's style sheets to its elements, since resvg reads only old and simple CSS."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from functools import lru_cache
from itertools import count, pairwise
from typing import Any
from xml.etree.ElementTree import Element

import cssselect2
import tinycss2

from app.imaging.svg import properties, values
from app.imaging.svg.parsing import (
    MAX_ELEMENTS,
    elements_by_id,
    plain_id,
    referenced_id,
    too_large,
)
from app.imaging.svg.properties import Style

_Declaration = tuple[str, str, bool]
"""A property's name and value, and whether it is important."""

_TRUE_MEDIA = re.compile(
    r"(only )?(screen|all)|\((prefers-color-scheme: ?light|prefers-[a-z-]+: ?no-preference|color)\)"
)
_SIZE_QUERY = re.compile(r"\((min|max)-(width|height): ?(.+)\)")
_MAX_RULE_DEPTH = 8


def resolve_styles(root: Element, size: tuple[float, float]) -> dict[Element, Style]:
    """Return each element's style. `size` is the viewport that media queries see."""
    cascade = _Cascade(root, size)
    cascade.resolve(root, {})
    return cascade.styles


class _Cascade:
    def __init__(self, root: Element, size: tuple[float, float]) -> None:
        self.styles: dict[Element, Style] = {}
        self._size, self._matcher = size, cssselect2.Matcher()
        self._copy_numbers = count()
        self._root_variables: Mapping[str, str] = {}
        self._classes = {name for each in root.iter() for name in each.get("class", "").split()}
        sheets = list(root.iter("style"))
        for sheet in sheets:
            if "css" in (sheet.get("type") or "css"):
                rules = tinycss2.parse_stylesheet("".join(sheet.itertext()), True, True)
                self._add_rules(rules if self._holds(sheet.get("media", "")) else [], 0)
        wrappers = cssselect2.ElementWrapper.from_xml_root(root).iter_subtree() if sheets else ()
        matched = {
            wrapper.etree_element: [each[3] for each in self._matcher.match(wrapper) if not each[2]]
            for wrapper in wrappers
        }
        self._declared = {e: self._declarations(e, matched.get(e, [])) for e in root.iter()}
        for sheet in sheets:
            sheet[:], sheet.text = [], None
        for element in root.iter():  # The selectors have seen the ids as they were written.
            if "id" in element.attrib:
                element.set("id", plain_id(element.attrib["id"]))
            if element.tag != "image" and element.get("href", "").strip().startswith("#"):
                element.set("href", f"#{referenced_id(element.attrib['href'])}")
        self._by_id = elements_by_id(root)

    def _add_rules(self, rules: list[Any], depth: int) -> None:
        for rule in rules:
            if rule.type == "qualified-rule":
                if not any(map(self._may_match, values.arguments_of(rule.prelude))):
                    continue
                declarations = _declarations_in(rule.content)
                with suppress(cssselect2.SelectorError):
                    for selector in cssselect2.compile_selector_list(rule.prelude):
                        self._matcher.add_selector(selector, declarations)
            elif rule.type == "at-rule" and rule.content and depth < _MAX_RULE_DEPTH:
                kind, condition = rule.lower_at_keyword, tinycss2.serialize(rule.prelude).strip()
                is_supported = kind in ("supports", "layer") and not condition.startswith("not")
                if is_supported or (kind == "media" and self._holds(condition)):
                    self._add_rules(tinycss2.parse_rule_list(rule.content, True, True), depth + 1)

    def _may_match(self, selector: list[Any]) -> bool:
        """Compiling is slow, and diagram tools write many rules for classes that are not there."""
        named = (b.value for a, b in pairwise(selector) if a == "." and b.type == "ident")
        return self._classes.issuperset(named)

    def _holds(self, media: str) -> bool:
        """Evaluate a list of media queries for a screen with a light theme."""
        for query in " ".join(media.lower().split()).split(","):
            terms = query.strip().removeprefix("not ").split(" and ")
            if all(map(self._term_holds, terms)) != query.strip().startswith("not "):
                return True
        return False

    def _term_holds(self, term: str) -> bool:
        if bound := _SIZE_QUERY.fullmatch(term):
            actual, limit = self._size[bound[2] == "height"], values.length(bound[3]) or 0
            return actual >= limit if bound[1] == "min" else actual <= limit
        return not term or bool(_TRUE_MEDIA.fullmatch(term))

    @staticmethod
    def _declarations(element: Element, matched: list[list[_Declaration]]) -> list[_Declaration]:
        """Remove the element's own styling, and return all its declarations, the weakest first."""
        names = properties.ATTRIBUTES.intersection(element.attrib)
        found = [(name, element.attrib.pop(name), False) for name in names]
        for declarations in (*matched, _parsed_style(element.attrib.pop("style", ""))):
            found += declarations
        return sorted(found, key=lambda declaration: declaration[2])

    def resolve(self, element: Element, inherited: Mapping[str, str]) -> None:
        declared = self._declared[element]
        variables = _variables(declared, inherited)
        if not self.styles:
            self._root_variables = variables
        style = self.styles[element] = {}
        for name, text, _ in declared:
            if name.startswith("--"):
                continue
            value = values.substituted(text, variables)
            for longhand, part in values.longhands(
                name, "unset" if value is None else value
            ).items():
                # An invalid value is skipped. If it came from a variable, it resets the property.
                usable = values.readable(longhand, part) or ("unset" if value != text else None)
                if usable == "unset":
                    style.pop(longhand, None)
                elif usable:
                    style[longhand] = usable
        for child in list(element):
            self.resolve(child, variables)
        if element.tag == "use" and variables is not self._root_variables:
            self._give_own_copy(element, variables)

    def _give_own_copy(self, use: Element, variables: Mapping[str, str]) -> None:
        """Copy the target of a `use`, so that the variables in force at the `use` reach it."""
        target = self._by_id.get(use.get("href", "").removeprefix("#"))
        if target is None or any(each.tag == "use" for each in target.iter()):
            return
        if not any("var(" in text for each in target.iter() for _, text, _ in self._declared[each]):
            return
        copy = deepcopy(target)
        for own, original in zip(copy.iter(), target.iter(), strict=True):
            self._declared[own] = self._declared[original]
            own.attrib.pop("id", None)
        if len(self._declared) > MAX_ELEMENTS:
            raise too_large(f"{MAX_ELEMENTS:,} elements")
        copy.set("id", f"fourtap-copy-{next(self._copy_numbers)}")
        use.set("href", f"#{copy.get('id')}")
        use.append(copy)  # The children of a `use` are not drawn.
        self.resolve(copy, variables)


def _variables(declared: list[_Declaration], inherited: Mapping[str, str]) -> Mapping[str, str]:
    """Return `inherited` itself unless the element sets a variable."""
    waiting = {name: text for name, text, _ in declared if name.startswith("--")}
    if not waiting:
        return inherited
    variables = {name: text for name, text in inherited.items() if name not in waiting}
    for name in _in_order_of_need(waiting):
        if (value := values.substituted(waiting[name], variables)) is not None:
            variables[name] = value
    return variables


def _in_order_of_need(definitions: Mapping[str, str]) -> Iterator[str]:
    """Yield each variable after those that it refers to, and none that is part of a cycle."""
    needs = {
        name: definitions.keys() & re.findall(r"--[\w-]+", text)
        for name, text in definitions.items()
    }
    while ready := {name for name, others in needs.items() if not others}:
        yield from ready
        needs = {name: others - ready for name, others in needs.items() if name not in ready}


def _declarations_in(block: str | list[Any]) -> list[_Declaration]:
    return [
        (
            each.name if each.name.startswith("--") else each.lower_name,
            tinycss2.serialize(each.value).strip(),
            each.important,
        )
        for each in tinycss2.parse_blocks_contents(block, True, True)
        if each.type == "declaration"
    ]


_parsed_style = lru_cache(1024)(_declarations_in)
