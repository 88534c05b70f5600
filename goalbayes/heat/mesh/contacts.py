"""Gives the two sides of a contact nodes of their own, so that the temperature can jump there.

Only the cells around the contacts take part. Every rank gathers all of those and works out the
same new node ids, which therefore do not depend on the number of ranks.

Around a node, two regions keep one copy of it if they share a facet that is no contact. So where a
contact ends against a third region that is joined to both sides, the jump closes, as at the tip of
a crack.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from goalbayes.arrays import Indices, Mask
from goalbayes.errors import InputError, Key
from goalbayes.heat.mesh.bodies import graph_components
from goalbayes.heat.mesh.domain import Domain, Name
from goalbayes.heat.mesh.share import RankCells, RegionPair, smallest_by_id
from goalbayes.heat.mesh.simplices import number_rows
from goalbayes.linalg.parallel.comm import Comm, gather_all, total

_NONE = -1  # in place of the second cell of a facet that has only one


def split_at_contacts(
    domain: Domain, contacts: Sequence[tuple[Name, Name, Key]], perfect: Collection[Key] = ()
) -> Domain:
    """The domain with two nodes for each one on a contact. Collective.

    The nodes keep their ids, and the copies follow. A boundary that lies on a contact takes the
    side of the region that its name starts with, as in `REGION.top`. Any other is replaced by one
    for each side, named `REGION.NAME`.

    Args:
        domain: A mesh that has not been split yet.
        contacts: Two regions each, and the key that goes into errors about them.
        perfect: The keys of those that have no resistance, and so keep any nodes that they share.

    Raises:
        InputError: For an unknown region, one paired with itself, a pair that is given twice, or
            one that does not touch.
    """
    keys = _region_pairs(domain, contacts)
    comm, share = domain.comm, domain.share
    for pair, key in list(keys.items()):
        shares_nodes = total(comm, _nodes_in_both(comm, share, [pair]).sum()) > 0
        if not (shares_nodes or pair in domain.joints):
            raise _apart(domain, pair, key)
        if key in perfect or not shares_nodes:
            del keys[pair]
        if not (key in perfect or shares_nodes):
            no_facets = np.empty((0, 2, domain.dimension), dtype=np.int32)
            share = replace(share, contacts={**share.contacts, pair: no_facets})
    if not keys:
        return replace(domain, share=share)
    on_contact = _nodes_in_both(comm, share, list(keys))
    near_contact = on_contact[share.cells].any(axis=1)
    band = _Band.gather(comm, share, near_contact)
    contact_facets = {pair: band.facets_between(pair) for pair in keys}
    for pair, facets in contact_facets.items():
        if not (len(facets) or pair in domain.joints):
            raise _apart(domain, pair, keys[pair])
    contact_ids = np.unique(np.concatenate(gather_all(comm, share.ids[on_contact])))
    open_facets = np.concatenate(list(contact_facets.values()))
    copies = _Copies.of(band, contact_ids, open_facets, domain.node_count)

    rewriter = _FacetRewriter(domain, on_contact, band, copies, open_facets)
    cells = share.ids[share.cells]
    cells[near_contact] = copies.seen_from(cells[near_contact], share.cell_regions[near_contact])
    named, two_sided = rewriter.named_boundaries()
    outer = rewriter.boundary(share.outer_facets)[0]
    both_sides = {pair: rewriter.both_sides(found) for pair, found in contact_facets.items()}

    # So far the simplices hold ids. Each copy lies where its original does.
    near = [found.ravel() for found in (cells[near_contact], *both_sides.values())]
    ids = np.union1d(share.ids[~on_contact], np.concatenate(near))
    by_id = np.argsort(share.ids)
    originals = by_id[np.searchsorted(share.ids[by_id], copies.originals(ids))]

    def positions(simplices: Indices) -> Indices:
        return np.searchsorted(ids, simplices).astype(np.int32)

    split = RankCells(
        share.points[originals],
        ids,
        positions(cells),
        share.cell_regions,
        {name: positions(found) for name, found in named.items()},
        positions(outer),
        {**share.contacts, **{pair: positions(found) for pair, found in both_sides.items()}},
    )
    return replace(domain.with_share(split), two_sided=two_sided)


def _apart(domain: Domain, pair: RegionPair, key: Key) -> InputError:
    first, second = (domain.regions[index] for index in pair)
    return InputError(
        f"the regions {first!r} and {second!r} do not touch: no face of one lies on a face of the "
        "other. A contact bridges no gap, so move them together.",
        key,
    )


def _region_pairs(
    domain: Domain, contacts: Sequence[tuple[Name, Name, Key]]
) -> dict[RegionPair, Key]:
    keys: dict[RegionPair, Key] = {}
    for one, other, key in contacts:
        first, second = domain.region_pair(one, other, key)
        if first == second:
            raise InputError(
                f"needs two different regions, but has {domain.regions[first]!r} twice.", key
            )
        if (first, second) in keys:
            raise InputError(f"{one!r} and {other!r} have a contact already. Keep one.", key)
        keys[first, second] = key
    return keys


def _nodes_in_both(comm: Comm, share: RankCells, pairs: Sequence[RegionPair]) -> Mask:
    """Which nodes of the share belong to both regions of some pair, on whichever ranks."""
    in_region = {}
    for region in sorted({region for pair in pairs for region in pair}):
        absent = np.ones(len(share.ids), dtype=np.int64)
        absent[share.cells[share.cell_regions == region]] = 0
        in_region[region] = smallest_by_id(comm, share.ids, absent) == 0
    return np.any([in_region[first] & in_region[second] for first, second in pairs], axis=0)


@dataclass(frozen=True, eq=False)
class _Band:
    """All ranks' cells that have a node on a contact, with their facets. Nodes are given by id."""

    cells: Indices  # (cells, dimension + 1)
    regions: Indices  # (cells,)
    ranks: Indices  # (cells,), the rank that has each
    facets: Indices  # (facets, dimension), each once, with rising ids
    neighbours: Indices  # (facets, 2): the cells on its sides, that of the lower region first

    @classmethod
    def gather(cls, comm: Comm, share: RankCells, chosen: Mask) -> "_Band":
        own = share.ids[share.cells[chosen]], share.cell_regions[chosen]
        own_ranks = np.full(chosen.sum(), comm.rank)
        gathered = gather_all(comm, (*own, own_ranks))
        cells, regions, ranks = map(np.concatenate, zip(*gathered, strict=True))
        by_region = np.argsort(regions, kind="stable")
        cells = np.sort(cells[by_region], axis=1)

        corners = cells.shape[1]
        opposite = np.stack([np.delete(cells, corner, axis=1) for corner in range(corners)], axis=1)
        facets = opposite.reshape(-1, corners - 1)
        cell_of = np.repeat(np.arange(len(cells)), corners)
        numbers, firsts = number_rows(facets)
        neighbours = np.column_stack([cell_of[firsts], np.full(len(firsts), _NONE)])
        seconds = np.setdiff1d(np.arange(len(facets)), firsts, assume_unique=True)
        neighbours[numbers[seconds], 1] = cell_of[seconds]
        return cls(cells, regions[by_region], ranks[by_region], facets[firsts], neighbours)

    def facets_between(self, pair: RegionPair) -> Indices:
        """The positions in `facets` of those with these two regions on their sides."""
        inner = self.neighbours[:, 1] != _NONE
        return np.flatnonzero(inner & (self.regions[self.neighbours] == pair).all(axis=1))

    def find(self, facets: Indices) -> Indices:
        """The position in `self.facets` of each of `facets`."""
        if not len(facets):
            return np.empty(0, dtype=np.int64)
        numbers, _ = number_rows(np.concatenate([self.facets, np.sort(facets, axis=1)]))
        return numbers[len(self.facets) :]


@dataclass(frozen=True, eq=False)
class _Copies:
    """The id that each node on a contact has in each of the regions around it."""

    codes: Indices  # sorted; one for each pair of a node and a region
    new_ids: Indices  # for each code
    region_count: int
    node_count: int  # before the split

    @classmethod
    def of(
        cls, band: _Band, contact_ids: Indices, open_facets: Indices, node_count: int
    ) -> "_Copies":
        """`open_facets` are the positions in `band.facets` of those that are contacts."""
        region_count = int(band.regions.max()) + 1
        every_code = band.cells * region_count + band.regions[:, None]
        codes = np.unique(every_code[np.isin(band.cells, contact_ids)])

        is_joint = band.neighbours[:, 1] != _NONE
        is_joint[open_facets] = False
        joints, sides = band.facets[is_joint], band.regions[band.neighbours[is_joint]]
        wanted = np.isin(joints, contact_ids)
        ends = [
            np.searchsorted(codes, (joints * region_count + side[:, None])[wanted])
            for side in sides.T
        ]
        groups, _ = graph_components(ends[0], ends[1], len(codes))

        # Each group is one copy. That of a node's lowest region keeps the node's id.
        _, leaders, groups = np.unique(groups, return_index=True, return_inverse=True)
        nodes = codes // region_count
        needs_id = np.zeros(len(codes), dtype=bool)
        needs_id[leaders] = True
        needs_id[np.unique(nodes, return_index=True)[1]] = False
        ids = np.where(needs_id, node_count + np.cumsum(needs_id) - 1, nodes)
        return cls(codes, ids[leaders[groups]], region_count, node_count)

    def seen_from(self, simplices: Indices, regions: Indices) -> Indices:
        """The new ids of the corners of `simplices`, each as its own region has them."""
        codes = simplices * self.region_count + regions[:, None]
        places = np.minimum(np.searchsorted(self.codes, codes), len(self.codes) - 1)
        return np.where(self.codes[places] == codes, self.new_ids[places], simplices)

    def originals(self, ids: Indices) -> Indices:
        """The ids that these nodes had before the split."""
        original = np.arange(max(self.new_ids.max() + 1, self.node_count))
        original[self.new_ids] = self.codes // self.region_count
        return original[ids]


@dataclass(frozen=True, eq=False)
class _FacetRewriter:
    """Rewrites facets in the new ids. One that touches a contact goes to the rank of its cell."""

    domain: Domain
    on_contact: Mask  # for the nodes of the domain's share
    band: _Band
    copies: _Copies
    open_facets: Indices

    def named_boundaries(self) -> tuple[dict[str, Indices], Mapping[str, tuple[str, ...]]]:
        """This rank's facets by name, and the names that replace each two-sided boundary."""
        named, two_sided = {}, {}
        for name, facets in self.domain.share.facets.items():
            elsewhere, on_contacts = self.boundary(facets)
            beside = self.band.regions[self.band.neighbours[on_contacts]]
            sides = {self.domain.regions[region]: region for region in np.unique(beside)}
            for side_name, region in sides.items():
                if name.rpartition(".")[0] == side_name and (beside == region).any(axis=1).all():
                    named[name] = np.concatenate([elsewhere, self._side(on_contacts, region)])
            if not sides:
                named[name] = elsewhere
            elif name not in named:
                halves = {f"{side}.{name}": self._side(on_contacts, r) for side, r in sides.items()}
                two_sided[name] = tuple(halves)
                named = halves | named
        return named, two_sided

    def boundary(self, facets: Indices) -> tuple[Indices, Indices]:
        """This rank's facets off the contacts, and all ranks' on them as positions in the band."""
        share = self.domain.share
        touches = self.on_contact[facets].any(axis=1)
        touching = np.concatenate(gather_all(self.domain.comm, share.ids[facets[touches]]))
        found = self.band.find(touching)
        is_open = np.isin(found, self.open_facets)
        moved = self._of_own_cells(found[~is_open], self.band.neighbours[found[~is_open], 0])
        return np.concatenate([share.ids[facets[~touches]], moved]), found[is_open]

    def both_sides(self, found: Indices) -> Indices:
        """Shape (facets, 2, dimension), for the facets whose first cell this rank has."""
        band = self.band
        own = found[band.ranks[band.neighbours[found, 0]] == self.domain.comm.rank]
        regions = band.regions[band.neighbours[own]]
        return np.stack([self.copies.seen_from(band.facets[own], side) for side in regions.T], 1)

    def _side(self, found: Indices, region: int) -> Indices:
        """Those of the band's facets `found` that border on this region, as it sees them."""
        cells = self.band.neighbours[found]
        rows, columns = np.nonzero(self.band.regions[cells] == region)
        return self._of_own_cells(found[rows], cells[rows, columns])

    def _of_own_cells(self, found: Indices, cells: Indices) -> Indices:
        """The facets as the given cells see them, of those cells that this rank has."""
        band = self.band
        own = band.ranks[cells] == self.domain.comm.rank
        return self.copies.seen_from(band.facets[found[own]], band.regions[cells[own]])
