"""Compiles friction.c for some laws, and holds the arrays that it works on."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from dolfinx_staggered.native.cache import c_file, ffi, load
from dolfinx_staggered.native.compiler import find_compiler
from dolfinx_staggered.parallel import together
from dolfinx_staggered.pointwise.friction import FrictionGraphs
from dolfinx_staggered.spaces.interface import RIGID_BASE, in_frames, jump_matrix
from dolfinx_staggered.spaces.space import Space
from dolfinx_staggered.spaces.subset import Subset
from dolfinx_staggered.spaces.vectors import SINGLE, NodalVector
from dolfinx_staggered.symbolic.to_c import Source
from dolfinx_staggered.terms.interface.lanes import LaneTable
from dolfinx_staggered.terms.interface.pairs import Pairs

_DECLARATION = """
typedef struct {
  int64_t owned, local, relays, direct, simple, groups;
  void *nodes, *relayed, *first_batches, *first_parts, *ends, *contacts, *parts;
  void *motion, *force, *old, *applied, *mobility, *k, *sums, *u, *v, *f;
} Surface;
void predict(Surface *, const void *u, const void *v, const void *force);
void correct(const Surface *, int64_t count, const int64_t *entries, const double *velocities);
int64_t start(const Surface *, double half_step);
void solve(const Surface *, double step);
void add_force(const Surface *, void *force);
int64_t accept_step(const Surface *, const void *v, double now, double step);
"""
_STAGES = {"PREPARATION": "prepared", "STRENGTH": "of_prepared", "EVOLUTION": "evolution"}
_DIRECT, _SIMPLE, _LINKED = range(3)
# A compliance below this share of the greatest one of its contact is that of a held direction.
_HELD = 1e-10


class FrictionKernel:
    """Making one is collective, and so are its methods. Vectors hold the nodes of contacts alone.

    Attributes:
        nodes: The owned nodes of all contacts, in the space.
        contacts: The members of ``Contacts``, for each of this rank's contacts.
        parts: Those of ``Parts``, for each of their parts.
        contact_of_parts: That of each part.
        motion: The velocity that the nodes would have without the contacts, and the displacement.
        force: The force of the tractions beyond the applied ones, with the sign of E* S.
        applied: That of the applied ones.
        sums: The result of ``accept_step``.
        functions: Those of friction.c. They take `surface` first.
    """

    def __init__(
        self, space: Space, pairs: Pairs, laws: Sequence[FrictionGraphs], stored: np.dtype
    ) -> None:
        self._width = width = space.components
        reached, difference = jump_matrix(*pairs.ends.T)
        subset = Subset(space.index_map, reached)
        self.nodes, self._places = subset.owned, subset.places
        self.motion = NodalVector(subset.index_map, 2 * width)
        self.force, self.applied, self._old, self._mobility = (
            NodalVector(subset.index_map, size) for size in (width, width, width, width**2)
        )
        frames = pairs.frames[..., list(space.kinematics.axes)]
        self._to_jumps, self._dim = in_frames(difference, frames), space.dim
        self._to_forces = self._to_jumps.T.tocsr()

        self._first_contacts, self.contact_of_parts = pairs.first_contacts, pairs.contact
        places = np.append(subset.places, -1)[np.searchsorted(reached, pairs.ends)]
        self._ends = np.where(pairs.ends == RIGID_BASE, -1, places)
        self.sums = np.zeros(3)
        with together(space.comm):
            self._lanes = lanes = find_compiler().lanes
            source = _source(space, laws, lanes, stored)
            self.functions, self._numbers = load(source.text, _DECLARATION), source.numbers
        self.contacts = contacts = LaneTable(_contact_shapes(space.dim, width), len(frames), lanes)
        contacts["area"], contacts["frame"], contacts["rupture_time"] = pairs.areas, frames, np.inf
        self.parts = parts = LaneTable(_part_shapes(laws), len(pairs.contact), lanes)
        parts["is_real"], parts["law"], parts["share"] = True, pairs.condition, pairs.shares
        self._arrange(np.full(len(frames), _LINKED))

    def jumps(self, rows: np.ndarray) -> np.ndarray:
        """Those of the contacts, in their frames, for a row at each of the `nodes`."""
        self._old.owned[:] = rows
        self._old.scatter_forward()
        jumps = self._to_jumps @ self._old.array[self._places].ravel()
        return jumps.reshape(-1, self._dim)

    def sums_of_ends(self, values: np.ndarray) -> np.ndarray:
        """Over the two sides of each contact, for a value at each of the `nodes`."""
        self._old.owned[:] = values[:, None]
        self._old.scatter_forward()
        return np.append(self._old.array[:, 0], 0.0)[self._ends].sum(axis=1)

    def spread(self, tractions: np.ndarray, out: NodalVector) -> None:
        """Set a vector to the force of a traction at each contact."""
        forces = self._to_forces @ (self.contacts["area"][:, None] * tractions).ravel()
        out.array[:] = 0
        out.array[self._places] = forces.reshape(-1, self._width)
        out.scatter_reverse()

    def set_mobility(self, mobility: np.ndarray, is_free: np.ndarray) -> None:
        """As that of a `Constraint`."""
        width, contacts = self._width, self.contacts
        self._mobility.owned[:] = mobility.reshape(-1, width**2)
        self._mobility.scatter_forward()
        blocks = np.append(self._mobility.array, np.zeros(width**2)).reshape(-1, width, width)
        frames, of_pairs = contacts["frame"], blocks[self._ends].sum(axis=1)
        matrices = contacts["area"][:, None, None] * frames @ of_pairs @ frames.swapaxes(1, 2)
        contacts["response"] = matrices
        dim, sizes = matrices.shape[1], np.abs(matrices).max(axis=(1, 2))[:, None]
        both = np.column_stack([matrices[:, 0, 0], np.linalg.eigvalsh(matrices[:, 1:, 1:])[:, -1]])
        contacts["compliance"] = both = np.where(both > _HELD * sizes, both, 0.0)
        plain = both[:, np.minimum(np.arange(dim), 1), None] * np.eye(dim)
        is_plain = np.abs(matrices - plain).max(axis=(1, 2)) <= 1e-13 * sizes[:, 0]
        counts = np.diff(self._first_contacts)
        is_simple = np.repeat(counts == 1, counts) & is_plain
        ghosts = np.zeros(len(self.motion.ghosts), bool)
        is_direct = is_simple & np.concatenate([is_free, ghosts, [True]])[self._ends].all(axis=1)
        contacts["mobility"] = blocks[self._ends, 0, 0]
        self._arrange(np.select([is_direct, is_simple], [_DIRECT, _SIMPLE], _LINKED))

    def contact_in(self, slot: int) -> int:
        """The contact that a function of friction.c has named."""
        return int(np.flatnonzero(self.contacts.slots == slot)[0])

    def _arrange(self, kinds: np.ndarray) -> None:
        """Put clusters that are alike into the lanes of one group, as friction.h describes."""
        lanes, firsts, contact = self._lanes, self._first_contacts, self.contact_of_parts
        sizes, parts = np.diff(firsts), np.bincount(contact, minlength=len(kinds))
        direct_ends = self._ends[kinds == _DIRECT]
        relayed = np.setdiff1d(np.arange(len(self.nodes), dtype=np.int64), direct_ends)
        cluster, kinds = np.repeat(np.arange(len(sizes)), sizes), kinds[firsts[:-1]]
        places = np.argsort(np.lexsort([parts[firsts[:-1]], sizes, kinds]))
        of_kinds = np.bincount(kinds, minlength=3)
        spare = -of_kinds % lanes
        places += (spare.cumsum() - spare)[kinds]
        first_batches, slots = _stacked(places, cluster, lanes)
        first_parts, of_parts = _stacked(slots, contact, lanes)
        self.contacts.arrange(slots)
        self.parts.arrange(of_parts)
        ends = np.full((first_batches[-1], 2, lanes), -1, np.int32)
        ends[slots // lanes, :, slots % lanes] = self._ends

        vectors = self.motion, self.force, self._old, self.applied, self._mobility
        arrays = [self.nodes, relayed, first_batches, first_parts, ends]
        arrays += [each.array for each in (self.contacts, self.parts, *vectors)]
        arrays += [self._numbers, self.sums]
        self._pointers = [ffi.from_buffer(each) for each in arrays]
        groups = ((of_kinds + spare).cumsum() // lanes).tolist()
        counts = len(self.nodes), len(self.motion.array), len(relayed), *groups
        self.surface: Any = ffi.new("Surface *", [*counts, *self._pointers])


def _stacked(slots: np.ndarray, owner: np.ndarray, lanes: int) -> tuple[np.ndarray, np.ndarray]:
    """Lay out members, sorted by owner, in successive batches and in the lane of their owner.

    Returns the first of those batches for each batch of the owners' `slots`, and the new slots.
    """
    batch, lane = np.divmod(slots[owner], lanes)
    turn = np.arange(len(owner)) - np.searchsorted(owner, owner)
    firsts = np.zeros(batch.max(initial=-1) + 2, np.int64)
    np.maximum.at(firsts, batch + 1, turn + 1)
    firsts = firsts.cumsum()
    return firsts, (firsts[batch] + turn) * lanes + lane


def _contact_shapes(dim: int, components: int) -> dict[str, tuple[int, ...]]:
    return {
        **dict.fromkeys(["is_rigid", "area", "gap", "glue"], ()),
        "frame": (dim, components),
        "compliance": (2,),
        "applied": (dim,),
        "mobility": (2,),
        "traction": (dim,),
        **dict.fromkeys(["new_speed", "speed", "speed_before", "slip"], ()),
        **dict.fromkeys(["onset", "rupture_time"], ()),
        **dict.fromkeys(["last_traction", "rest"], (dim,)),
        "response": (dim, dim),
    }


def _part_shapes(laws: Sequence[FrictionGraphs]) -> dict[str, tuple[int, ...]]:
    return {
        **dict.fromkeys(["is_real", "law", "share"], ()),
        "coefficient": (max(1, *(len(law.coefficients) for law in laws)),),
        **dict.fromkeys(["z", "z_before"], (max(1, *(len(law.variables) for law in laws)),)),
    }


def _source(space: Space, laws: Sequence[FrictionGraphs], lanes: int, stored: np.dtype) -> Source:
    source, shapes = Source(), _part_shapes(laws)
    source.define(
        SINGLE_NODES=stored == SINGLE,
        LANES=lanes,
        LAWS=len(laws),
        DIM=space.dim,
        COMPONENTS=space.components,
        COEFFICIENTS=shapes["coefficient"][0],
        VARIABLES=shapes["z"][0],
        PREPARED=max(1, *(len(law.prepared) for law in laws)),
        DEPENDS_ON_SPEED=not all(law.strength[1].is_zero for law in laws),
        EVOLVES=any(law.variables for law in laws),
    )
    source.include(c_file("native/simd.h") + c_file("native/elementary.h"))
    source.include("typedef struct { const vec *sliding, *z, *coefficient, *prepared; } Point;")
    source.include(f"typedef enum {{ {', '.join(_STAGES)} }} Stage;")
    lines = [
        "INLINE void by_law(Stage stage, int law, const Point *p, const double *k, vec *out) {"
    ]
    for (stage, name), (number, law) in product(_STAGES.items(), enumerate(laws)):
        source.function(f"{name}_{number}", getattr(law, name))
        lines.append(f"  if (stage == {stage} && law == {number}) {name}_{number}(p, k, out);")
    source.include("\n".join([*lines, "}"]))
    for name in ("friction.h", "friction_laws.c", "friction.c"):
        source.include(c_file(f"terms/interface/{name}"))
    return source
