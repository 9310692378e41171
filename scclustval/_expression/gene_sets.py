"""Sets of genes that can draw a boundary through one kind of cell. `docs/samples.md` gives their sources.

Case is ignored, which makes the human symbols serve for the mouse too.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

MITOCHONDRIAL, RIBOSOMAL, SEX, _SPIKE_IN = "mitochondrial", "ribosomal", "sex", "spike-in"

_S_PHASE = """MCM5 PCNA TYMS FEN1 MCM2 MCM4 RRM1 UNG GINS2 MCM6 CDCA7 DTL PRIM1 UHRF1 MLF1IP CENPU HELLS
RFC2 RPA2 NASP RAD51AP1 GMNN WDR76 SLBP CCNE2 UBR7 POLD3 MSH2 ATAD2 RAD51 RRM2 CDC45 CDC6 EXO1 TIPIN DSCC1
BLM CASP8AP2 USP1 CLSPN POLA1 CHAF1B BRIP1 E2F8"""
_G2_M = """HMGB2 CDK1 NUSAP1 UBE2C BIRC5 TPX2 TOP2A NDC80 CKS2 NUF2 CKS1B MKI67 TMPO CENPF TACC3 FAM64A
PIMREG SMC4 CCNB2 CKAP2L CKAP2 AURKB BUB1 KIF11 ANP32E TUBB4B GTSE1 KIF20B HJURP CDCA3 HN1 JPT1 CDC20 TTK
CDC25C KIF2C RANGAP1 NCAPD2 DLGAP5 CDCA2 CDCA8 ECT2 KIF23 HMMR AURKA PSRC1 ANLN LBR CKAP5 CENPE CTCF NEK2
G2E3 GAS2L3 CBX5 CENPA"""
_STRESS = """ATF3 BAG3 BTG2 DNAJA1 DNAJB1 DNAJB4 DUSP1 EGR1 EGR2 FOS FOSB HSP90AA1 HSP90AB1 HSPA1A HSPA1B
HSPA8 HSPB1 HSPE1 HSPH1 IER2 IER3 IER5 JUN JUNB JUND NFKBIA NR4A1 PPP1R15A SOCS3"""
_HAEMOGLOBIN = """HBA1 HBA2 HBB HBD HBE1 HBG1 HBG2 HBM HBQ1 HBZ
Hba-a1 Hba-a2 Hba-x Hbq1a Hbq1b Hbb-b1 Hbb-b2 Hbb-bh1 Hbb-bh2 Hbb-bs Hbb-bt Hbb-y"""
_SEX = "XIST TSIX DDX3Y EIF1AY Eif2s3y KDM5D RPS4Y1 USP9Y UTY ZFY"

# Each must match a whole symbol.
_PATTERNS = {
    MITOCHONDRIAL: r"mt[-.:_].+|ND[1-6]|ND4L|COX[1-3]|CYTB|ATP[68]",
    "cell cycle": "|".join(_S_PHASE.split() + _G2_M.split()),
    "dissociation stress": "|".join(_STRESS.split()),
    "haemoglobin": "|".join(_HAEMOGLOBIN.split()),
    _SPIKE_IN: r"ERCC[-._]\d.*",
    SEX: "|".join(_SEX.split()),
    RIBOSOMAL: r"RP[LS]\d+[ALX]?|RPLP[012]|RPSA",
}
PROGRAMMES = tuple(_PATTERNS)
_GENOME_PREFIX = r"(?:.*_)?"  # as in GRCh38_MT-CO1, from a reference with several genomes


class GeneCatalog(NamedTuple):
    var_names: list[str]
    symbols: list[str]
    sets: dict[str, np.ndarray]  # a mask of the genes of each; sets can overlap
    measures_quality: np.ndarray  # whether a high share of it is a sign of a poor cell

    @property
    def is_mitochondrial(self) -> np.ndarray:
        return self.sets[MITOCHONDRIAL]


def catalog_genes(
    var_names: pd.Index, symbols: pd.Index, user_sets: Mapping[str, np.ndarray], in_measures: np.ndarray
) -> GeneCatalog:
    """Sort genes into the user's sets, which are masks, and ours. A set of the same name adds to ours."""
    sets = dict(user_sets)
    listed = symbols.tolist()
    for name, members in _PATTERNS.items():
        pattern = re.compile(f"{_GENOME_PREFIX}(?:{members})", re.IGNORECASE)
        is_member = np.array([pattern.fullmatch(symbol) is not None for symbol in listed], bool)
        sets[name] = is_member | sets.get(name, False)
    return GeneCatalog(var_names.tolist(), listed, sets, in_measures | sets[MITOCHONDRIAL] | sets[_SPIKE_IN])
