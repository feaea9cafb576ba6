"""What a word that is no config key most likely stands for."""

import difflib
import re
from collections.abc import Iterable

# The paper's symbols, as docs/reference/model.md prints them and as they are typed on a keyboard.
_SYMBOLS = {
    "scenario.n_satellites": "L",
    "scenario.n_ues": "K",
    "system.architecture": "ς varsigma",
    "system.n_x": "N_x",
    "system.n_y": "N_y",
    "system.n_x and system.n_y": "N N_t",
    "system.n_rf": "N_RF",
    "system.dac_bits": "b_DAC",
    "system.ps_bits": "b_PS",
    "system.max_power_dbm": "P_max",
    "system.noise_dbm": "σ² sigma sigma2",
    "system.rician_k_db": "κ kappa K_factor",
    "system.phase_variance": "σ_Δ² sigma_Delta sigma_Delta2",  # noqa: RUF001
    "system.carrier_hz": "f_c",
    "system.bandwidth_hz": "B",
    "system.sample_rate_hz": "f_s",
    "system.sat_gain_dbi": "G^sat",
    "system.ue_gain_dbi": "G^ue",
    "system.pa_efficiency": "η η_PA eta eta_PA",
    "system.lowpass_w": "P_LP",
    "system.mixer_w": "P_M",
    "system.oscillator_w": "P_LO",
    "system.hybrid_w": "P_H",
    "system.phase_shifter_w": "P_PS",
    "ce.n_samples": "N_s",
    "ce.elite_ratio": "λ lambda",
    "ce.smoothing": "Ϝ digamma",  # noqa: RUF001
    "ce.max_iterations": "T_CE",
    "ce.min_separation_deg": "ϑ_th theta_th vartheta_th",
    "ce.power_tolerance": "ε_B epsilon_B varepsilon_B eps_B",
    "power.max_dinkelbach_iterations": "T_D",
    "power.max_transform_iterations": "T_Q",
}


def _plain(symbol: str) -> str:
    return re.sub(r"[_^]", "", symbol).casefold()


_KEY_OF = {_plain(symbol): key for key, text in _SYMBOLS.items() for symbol in text.split()}


def key_hint(word: str, known: Iterable[str]) -> str | None:
    """A sentence that offers a key, also where the word's group is missing or wrong."""
    known = list(known)
    by_leaf = {key.rpartition(".")[2]: key for key in known}
    leaf = word.lower().rpartition(".")[2]
    if key := _KEY_OF.get(_plain(leaf)):
        other_k = " The Rician K-factor is system.rician_k_db." if leaf == "k" else ""
        return f"Did you mean {key}?{other_k}"
    close = (
        [by_leaf[leaf]]
        if leaf in by_leaf
        else difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.75)
        or [by_leaf[near] for near in difflib.get_close_matches(leaf, by_leaf, n=1)]
    )
    return f"Did you mean {close[0]}?" if close else None
