"""Finds the source that serves a name. Nothing that the operator did not list is ever fetched."""

from app.errors import FourtapError, SettingsError, SourceNotAllowedError, extra
from app.links import names
from app.links.folder import Folder
from app.links.source import Original, Source
from app.settings import Settings


class Sources:
    def __init__(self, settings: Settings) -> None:
        self._by_prefix: dict[names.Name, Source] = {}
        self._timeout_seconds = settings.timeout_seconds
        self._peers: list[Source] = []
        """The http sources of the list, between which redirects are followed."""
        for number, (prefix, place) in enumerate(settings.sources, 1):
            try:
                name, source = names.prefix(prefix), self._open(place, is_listed=True)
            except SettingsError:
                raise
            except FourtapError:
                raise SettingsError(
                    f"Entry {number} of FOURTAP_SOURCES has a bad host or path"
                ) from None
            if self._by_prefix.setdefault(name, source) is not source:
                raise SettingsError(f"Entry {number} of FOURTAP_SOURCES repeats an earlier prefix")
        if settings.source:
            self._by_prefix.setdefault(names.Name((), ()), self._open(settings.source))
        self._longest_first = sorted(self._by_prefix, key=lambda name: -len(name.segments))
        self._schemes = {name.root[0] for name in self._by_prefix if name.root}

    def find(self, text: bytes, is_url: bool = False) -> tuple[Source, Original]:
        """With `is_url`, a relative name that an http source serves has escapes and a query too."""
        scheme = names.scheme_of(text)
        is_absolute = scheme in self._schemes or (scheme and is_url)
        name = names.absolute(text) if is_absolute else names.relative(text)
        for prefix in self._longest_first:
            if rest := name.after(prefix):
                source = self._by_prefix[prefix]
                if source.takes_urls and is_url and rest.written is None:
                    rest = names.reference(b"/".join(rest.segments))
                names.check(rest.segments, may_be_empty=source.takes_urls and bool(rest.written))
                return source, Original(rest, identity=(prefix, rest))
        raise SourceNotAllowedError

    def _open(self, place: str, is_listed: bool = False) -> Source:
        """The clients are imported only here, as each takes a while."""
        if "://" not in place:
            return Folder(place)
        if not place.startswith("s3://"):
            from app.links.origin import Origin

            return Origin(place, self._peers if is_listed else None)  # type: ignore[arg-type]
        try:
            from app.links.bucket import Bucket
        except ImportError:
            raise SettingsError(f"An s3:// source needs {extra('s3')}") from None
        return Bucket(place, self._timeout_seconds)
