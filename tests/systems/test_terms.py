"""The names of terms, against PySCF's tables."""

import pytest
from pyscf import gto, symm

from stoch.runtime.errors import InputError
from stoch.systems.molecules import terms
from stoch.systems.molecules.molecule import terms_of
from stoch.systems.molecules.terms import Frame


@pytest.mark.parametrize(("group", "last"), [("Dooh", 8), ("Coov", 4)])
def test_every_name_and_number_of_pyscfs(group, last):
    numbers = [10 * tens + digit for tens in range(3) for digit in range(last)]
    for number in numbers:
        for wfnsym in (number, symm.irrep_id2name(group, number)):
            (term,) = terms.read(terms.named_by(wfnsym, group), Frame(group == "Dooh"), "")
            assert term.quantum == abs(symm.basis.linearmole_irrep2momentum(number))
            assert term.irreps[0] == number % 10
            assert terms.read(term.name, Frame(group == "Dooh"), "")[0].quantum == term.quantum


@pytest.mark.parametrize(
    ("usual", "spellings"),
    [
        ("Sigma_g-", ["A2g", "Sigma_g^-", "sigma-g", "3Sigma_g^{-}", "³Σg⁻", r"$\Sigma_g^-$"]),
        ("Pi_u", ["E1u", "e1uy", "E1xu", "Πu", "Pi_ux"]),
        ("P_u", ["Po", "2P^o", "²P°", "p+0", "p-1"]),
        ("D_g", ["De", "1D_g", "d+2"]),
    ],
)
def test_spellings(usual, spellings):
    for name in (usual, *spellings):
        assert [term.name for term in terms.read(name, Frame(True, 2, True), "")] == [usual]


@pytest.mark.parametrize(
    ("atom", "symmetry", "name", "words"),
    [
        ("N 0 0 0; N 0 0 1", "D2h", "Sigma_g", r"needs a \+ or a -"),
        ("N 0 0 0; N 0 0 1", "D2h", "Pi", "needs a g or a u"),
        ("N 0 0 0; N 0 0 1", "D2h", "D", "term of an atom"),
        ("N 0 0 0; N 0 0 1", "D2h", "3Pi_g", "multiplicity of 3"),
        ("N 0 0 0; N 0 0 1", False, "A1g", "with its symmetry on"),
        ("C 0 0 0; O 0 0 1", "C2v", "Pi_u", "this group lacks"),
        ("O 0 0 0; H 0 .8 .6; H 0 -.8 .6", "C2v", "Delta", "needs a linear molecule"),
    ],
)
def test_a_name_that_does_not_fit_is_refused(atom, symmetry, name, words):
    with pytest.raises(InputError, match=words):
        terms_of(gto.M(atom=atom, symmetry=symmetry, verbose=0), name)


@pytest.mark.parametrize(
    ("value", "total", "irrep", "name"),
    [
        (2.9, False, 0, "Delta_g"),
        (0.9, False, 4, "Sigma_u-"),
        (2.0, False, 0, None),
        (0.3, False, 7, "Pi_u"),
        (1.2, True, 0, "S_g"),
        (1.2, True, 5, "P_u"),
    ],
)
def test_a_mixture_is_named_after_its_larger_part(value, total, irrep, name):
    term = terms.nearest(value, total, irrep, Frame(True))
    assert (term and term.name) == name


def test_an_abelian_name_is_no_term():
    mol = gto.M(atom="C 0 0 0; O 0 0 1", symmetry=True, verbose=0)
    assert terms_of(mol, "A1") == terms_of(mol, "A2") == ()
    assert terms.named_by("A1", "C2v") is terms.named_by(3, "SO3") is None
