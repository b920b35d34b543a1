"""Keep a result's ``meta`` and its header in step, through edits and cuts."""

from collections.abc import MutableMapping
from typing import Any

from astropy.io import fits

from . import headers, keywords

#: The entries of ``meta`` that are images.
META_MAPS = ("scale", "snr")


class Meta(dict[str, Any]):
    """A dict that finds a keyword in any case, as a header does. Pickles name it.

    The exact spelling comes first, and only that finds a map: ``SCALE`` is a card.
    """

    def _spelt(self, key: Any) -> Any:
        if super().__contains__(key) or not isinstance(key, str) or key in META_MAPS:
            return key
        names = (name for name in self if name not in META_MAPS)
        return next((name for name in names if str(name).upper() == key.upper()), key)

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(self._spelt(key))

    def __getitem__(self, key: str) -> Any:
        return super().__getitem__(self._spelt(key))

    def __setitem__(self, key: str, value: Any) -> None:
        super().__setitem__(self._spelt(key), value)

    def __delitem__(self, key: str) -> None:
        super().__delitem__(self._spelt(key))

    # A dict's own methods would bypass those above.
    get: Any = MutableMapping.get
    update: Any = MutableMapping.update
    setdefault: Any = MutableMapping.setdefault

    def pop(self, key: str, *default: Any) -> Any:
        return super().pop(self._spelt(key), *default)

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return Meta, (dict(self),)


def own_entries(meta: Any) -> Meta:
    """Copy the entries, so that adding to a HISTORY list changes no other image."""
    return Meta({k: list(v) if type(v) is list else v for k, v in meta.items()})


def snapshot(meta: dict[str, Any]) -> dict[str, Any]:
    """Copy the entries that could be cards."""
    return {
        key: [str(line) for line in value] if isinstance(value, list) else value
        for key, value in meta.items()
        if key not in META_MAPS and isinstance(value, (*headers.CARD_TYPES, list))
    }


def window_of(item: Any, shape: tuple[int, ...]) -> tuple[slice, ...] | None:
    """Return a rectangular cut as two plain slices, or None for any other index."""
    parts = list(item) if isinstance(item, tuple) else [item]
    if len(parts) == 2:
        parts = [slice(None) if part is Ellipsis else part for part in parts]
    parts = [part for part in parts if part is not Ellipsis]
    parts += [slice(None)] * (2 - len(parts))
    if len(shape) != 2 or not all(isinstance(part, slice) for part in parts):
        return None
    ranges = [part.indices(side) for part, side in zip(parts, shape, strict=True)]
    if any(step != 1 for _, _, step in ranges):
        return None
    return tuple(slice(start, max(start, stop)) for start, stop, _ in ranges)


def carry_edits(
    meta: dict[str, Any], synced: dict[str, Any], header: fits.Header
) -> None:
    """Copy to the header the edits of ``meta`` since ``synced``, and update that."""
    now = snapshot(meta)
    for key in synced.keys() - now.keys():
        headers.remove_entry(header, key)
    edits = {k: v for k, v in now.items() if k not in synced or synced[k] != v}
    headers.put_entries(header, edits)
    if now != synced:
        synced.clear()
        synced.update(now)


def cut(
    meta: dict[str, Any], header: fits.Header, item: Any
) -> tuple[dict[str, Any], fits.Header]:
    """Return the ``meta`` and the header of ``image[item]``."""
    before, window = headers.entries(header), window_of(item, meta["scale"].shape)
    header, meta = header.copy(), own_entries(meta)
    meta.update({name: meta[name][item] for name in META_MAPS})
    if window is None:
        keywords.remove(header, keywords.is_coordinate)
    else:
        headers.shift_origin(header, window[1].start, window[0].start)
    if meta["scale"].ndim == 2:
        headers.set_shape(header, meta["scale"].shape)
    headers.follow(meta, before, header)
    return meta, header
