"""What is imperfect about the bench itself, whichever board is in it."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class BenchFlaws:
    """The instruments' delays apply only to a bench that is paced."""

    generator_gain_error_pct: float = 0.0
    generator_offset_error_v: float = 0.0
    generator_on_delay_s: float = 0.0
    generator_settle_s: float = 0.0
    generator_latency: bool = False
    generator_thd_wander_pct: float = 0.0
    generator_thd_at_vpp: float = 0.0
    generator_noise_v_per_root_hz: float = 0.0
    hum_v: float = 0.0
    mains_hz: float = 50.0
    relay_settle_s: float = 0.0
    mode_relays_stick: bool = False
    mode_lag_s: float = 0.0
    link_error_chance: float = 0.0
    stream_boot_s: float = 0.0
    stream_backlog_s: float = 0.0
