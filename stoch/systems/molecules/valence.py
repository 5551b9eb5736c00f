"""The valence shell of a molecule, from the periodic table."""

from pyscf import gto

# The last element of a block, the orbitals of its noble-gas core and of any filled d or f shell,
# and its valence orbitals.
_BLOCKS = (
    (2, 0, 1), (10, 1, 4), (18, 5, 4), (20, 9, 4), (30, 9, 6), (36, 14, 4), (38, 18, 4), (48, 18, 6),
    (54, 23, 4), (56, 27, 4), (71, 27, 13), (80, 34, 6), (86, 39, 4), (118, 43, 13),
)  # fmt: skip


def valence_shell(mol: gto.Mole) -> tuple[int, int]:
    """The numbers of core and of valence orbitals. An ECP's core is not counted."""
    core = valence = 0
    for atom in range(mol.natm):
        replaced = mol.atom_nelec_core(atom)
        if number := mol.atom_charge(atom) + replaced:
            inner, outer = next(block[1:] for block in _BLOCKS if number <= block[0])
            core += max(inner - replaced // 2, 0)
            valence += outer
    return core, valence
