"""Sentences about a run, each said once, however many services it is true of."""

from collections.abc import Iterable, Iterator

from testbed.record.wording import some_of


class Flags:
    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._services: dict[str, tuple[str, ...]] = dict.fromkeys(texts, ())

    def add(self, text: str, service: str | None = None) -> str | None:
        """Returns it in full, if it is new."""
        new, known = text not in self._services, self._services.setdefault(text, ())
        if service is not None and service not in known:
            self._services[text] += (service,)
        return self._in_full(text) if new else None

    def copy(self) -> "Flags":
        other = Flags()
        other._services = dict(self._services)
        return other

    def __iter__(self) -> Iterator[str]:
        return map(self._in_full, self._services)

    def __len__(self) -> int:
        return len(self._services)

    def _in_full(self, text: str) -> str:
        return f"{some_of(names)}: {text}" if (names := self._services[text]) else text
