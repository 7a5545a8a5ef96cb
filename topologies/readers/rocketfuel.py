"""Rocketfuel's router maps (``.cch``) and its weights and latencies (``.intra``)."""

import re

from topologies.draft import Draft, check_size
from topologies.numbers import amount, either_mark, is_number
from topologies.source import BadText, Incomplete, Source, counted, shown

# uid @location [+] [bb] (neighbours) [&external] -> <uid>... {-external}... =name[!] rN
_ROUTER = re.compile(r"([0-9]{1,12})\s+@(\S*)")
_NAME = re.compile(r"([^\s!]*)!?\s+[rR][0-9]+")


def read(source: Source) -> Draft:
    is_cch = source.name.lower().endswith(".cch") or re.search(r"\d\s@", source.text[:20_000])
    check_size(*(map(source.text.count, ("->", "<")) if is_cch else (0, source.text.count("\n"))))
    return _read_routers(source) if is_cch else _read_links(source)


def _read_routers(source: Source) -> Draft:
    draft = Draft()
    listed: set[str] = set()
    for line in source.lines(("#", "-")):  # a negative uid is another network's router
        router = _ROUTER.match(line)
        if not router and not listed and "->" not in line:
            continue  # a title
        neighbours, _, tail = line.partition("->")[2].partition("=")
        name = _NAME.fullmatch(tail.strip())
        if not router or not name:
            raise Incomplete(f"expected UID @PLACE (N) -> <UID>... =NAME rN, found {shown(line)}")
        place = router[2].replace("+", " ")
        listed.add(draft.node(router[1], {"label": place if len(place) > 1 else name[1]}))
        for neighbour in re.findall(r"<([0-9]{1,12})>", neighbours):
            draft.link(router[1], neighbour, directed=True)
    # Routers come in the order of their uids, and a whole map may end in a summary.
    last = max(map(int, listed), default=0)
    beyond = [node for node in draft.nodes if int(node) > last]
    if beyond and not source.text.rstrip().rpartition("\n")[2].startswith(("#", "-")):
        raise BadText(f"the file ends before the router {beyond[0]}; it is cut short")
    return draft


def _read_links(source: Source) -> Draft:
    draft = Draft()
    # The two kinds of file look alike, so only the name can tell them apart.
    is_delay = bool(re.search("(?i)latenc|delay", source.name))
    if not is_delay and "weight" not in source.name.lower():
        draft.notes.append("took the numbers as weights (for delays, put 'latencies' in its name)")
    what = "delay" if is_delay else "weight"
    for line in source.lines():
        cells = line.split()
        if not draft.nodes and not (cells[0][-1].isdigit() or (is_number(cells[-1]) and cells[2:])):
            continue  # a title or a header
        if len(cells) != 3:
            raise Incomplete(f"expected two routers and a {what}, found {shown(line)}")
        a, b, value = cells
        draft.link(a, b, {what: amount(either_mark(value, what), what)}, directed=True)
    one_way = [(a, b) for a, b in draft.links if (b, a) not in draft.links]
    if 0 < len(one_way) < len(draft.links):
        a, b = one_way[0]
        raise BadText(
            f"{counted(len(one_way), 'link')}, such as {shown(a)} to {shown(b)}, lack the way back "
            "that the others have; are lines missing?"
        )
    return draft
