"""The release, and what ties stored results to the code that made them."""

__version__ = "0.10.0"

# Part of every run key. Raise it when the same inputs would give another result.
MODEL_VERSION = 1

# The settings of the first release are always hashed. Any other counts only once it leaves its
# default, so that declaring a new setting keeps the keys of stored results. Never extend this.
ALWAYS_HASHED = {
    group: frozenset(names.split())
    for group, names in {
        "system": """architecture n_x n_y n_rf dac_bits ps_bits max_power_dbm noise_dbm rician_k_db
            phase_variance carrier_hz sat_gain_dbi ue_gain_dbi max_off_nadir_deg pa_efficiency
            lowpass_w mixer_w oscillator_w hybrid_w sample_rate_hz phase_shifter_w""",
        "scenario": """n_satellites n_ues side_km coverage_deg altitude_km demand_min demand_max
            path sites sites_encoding start step_s sites_per_satellite orbits inclination_deg
            n_planes satellites_per_plane phasing""",
        "ce": "n_samples elite_ratio smoothing max_iterations min_separation_deg power_tolerance",
        "power": "max_dinkelbach_iterations max_transform_iterations",
        "exhaustive": "time_limit_s",
    }.items()
}
