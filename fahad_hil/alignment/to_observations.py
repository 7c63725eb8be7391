"""From aligned captures and the network's gains to the one value that estimation takes."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fahad_hil.alignment.aligned import Aligned
from fahad_hil.alignment.angle_errors import with_angle_errors
from fahad_hil.alignment.artefacts import without_artefacts
from fahad_hil.alignment.flights import unsmeared, with_flight_errors
from fahad_hil.alignment.modulated.waveforms import leading_columns
from fahad_hil.alignment.phase_steps import allowed_drift_deg, phase_errors_deg
from fahad_hil.alignment.reducers.bursts import ReducedBursts
from fahad_hil.alignment.reducers.continuous import ReducedContinuous
from fahad_hil.alignment.reducers.sweeps import ReducedSweeps
from fahad_hil.alignment.reducers.tones import ReducedTones
from fahad_hil.bench import priors
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.bench.geometry import combiner_matrix, pose
from fahad_hil.devices import OFF
from fahad_hil.errors import InputError
from fahad_hil.estimation import Caveat, Observations, virtual_covariance
from fahad_hil.estimation.observations import Bursts
from fahad_hil.numerics.arrays import Complex, Index, Mask, Real
from fahad_hil.numerics.constants import SPEED_OF_LIGHT_M_S
from fahad_hil.plans import adaptive
from fahad_hil.plans.stops import Stops, field_of_view
from fahad_hil.plans.trajectories import on_axes_mm, origin_m, origin_on_axes_mm
from fahad_hil.recording.layout import resume_command
from fahad_hil.recording.reader import Recording

_SAME_PLACE_WAVELENGTHS = 0.002
_LEAK = 0.1  # of the strongest gain; calibration calls an element dead from here down
_QUIETEST = 0.1  # of the usual noise; an element that is this much weaker adds little whatever its weight
_DEAD = 1e-3  # of the strongest element's gain


def to_observations(recording: Recording, aligned: Aligned, gains: NetworkGains) -> Observations:
    bench, reduced = recording.bench, aligned.reduced
    reduced = replace(reduced, noise_power=_floored(reduced.noise_power, gains.of(aligned.states)))
    aligned = replace(aligned, reduced=reduced)
    about_artefacts: list[Caveat] = []
    if isinstance(reduced, ReducedSweeps):
        observations = _from_sweeps(recording, aligned, reduced, gains)
    elif isinstance(reduced, ReducedContinuous):
        observations = _from_sub_bands(recording, aligned, reduced, gains)
    elif isinstance(reduced, ReducedBursts):
        observations = _from_bursts(recording, aligned, reduced, gains)
    else:
        assert isinstance(reduced, ReducedTones)
        reduced, about_artefacts = without_artefacts(recording, reduced, gains.of(aligned.states))
        observations = _from_tones(recording, replace(aligned, reduced=reduced), reduced, gains)
    if recording.manifest.plan == adaptive.NAME:
        observations = replace(observations, adaptive=True, stopped_by=recording.finish_reason)
    if recording.journal.tracks:
        first = np.unique(_places(recording, aligned)[1], return_index=True)[1]
        observations = with_flight_errors(observations, recording, aligned.steps[first])
    if bench.turntable and bench.receiver.coherence != "power":
        observations = with_angle_errors(observations, bench, _places(recording, aligned)[0].angles_deg)
    observations = _seen_from_the_origin(observations, recording, aligned)
    if view := field_of_view(bench):
        observations = observations.looking_at(view.theta_deg, view.phi_deg)
    observations = replace(
        observations,
        mount_deg=bench.mount.angles_deg,
        expected_sources=bench.measurement.sources,
        time_series=False,
        calibrated=gains.measured or not bench.has_network,
        element_index=np.arange(len(observations.positions_m)) % bench.array.count,
        element_phase_std_deg=gains.offset_std_deg,
        coupling_db=priors.coupling_db(bench, gains),
        coupling_is_corrected=gains.coupling is not None,
        calibrated_towards=gains.calibrated_towards,
        survey_covariance=gains.survey_covariance,
        scale_error=priors.scale_error(bench),
        centre_error_m=0.0 if observations.attitudes_deg is None else priors.centre_error_m(bench),
        caveats=(*aligned.caveats, *about_artefacts),
    )
    return with_patterns(observations, gains)


def with_patterns(observations: Observations, gains: NetworkGains) -> Observations:
    """The observations with the elements' measured patterns, if the gains have any. Each position has its element."""
    if (patterns := gains.patterns) is None:
        return observations
    return replace(
        observations,
        pattern_directions=patterns.directions,
        patterns=patterns.factors,
        pattern_error_deg=patterns.error_deg,
    )


def _seen_from_the_origin(observations: Observations, recording: Recording, aligned: Aligned) -> Observations:
    bench = recording.bench
    if recording.has_fixed_origin:
        return replace(observations, viewpoint_m=origin_m(bench), origin_mm=origin_on_axes_mm(bench))
    return replace(
        observations, origin_mm=on_axes_mm(bench, _places(recording, aligned)[0].stage_mm.mean(axis=0))
    )


def _floored(noise: Real, gains: Complex) -> Real:
    """Keep a row that holds hardly any noise from outweighing the others. `gains` is rows × elements.

    That of a dead element holds leaks and the converter's rounding, and its noise says nothing of their errors.
    """
    is_live = _is_live(gains)
    usual = np.median(noise[is_live])
    return np.maximum(noise, np.where(is_live, _QUIETEST * usual, usual))


def _is_live(gains: Complex) -> Mask:
    """The rows in which a working element is on."""
    sizes = abs(gains).max(axis=1)
    return np.asarray(sizes >= _LEAK * sizes.max())


def _from_sweeps(
    recording: Recording, aligned: Aligned, reduced: ReducedSweeps, gains: NetworkGains
) -> Observations:
    sweep, response = recording.bench.measurement.sweep, gains.response
    assert sweep is not None
    observations = _from_amplitudes(recording, aligned, gains)
    return replace(
        observations,
        snapshots=unsmeared(reduced.values, recording, aligned.steps),
        frequencies_hz=sweep.frequencies_hz,
        noise_power=reduced.noise_power if reduced.noise_is_measured else None,
        element_index=np.arange(len(observations.positions_m)) % recording.bench.array.count,
        element_response=gains.factors_over_sweep(aligned.states),
        element_delay_std_s=response.element_delay_std_s if response else 0.0,
        common_delay_std_s=response.common_delay_std_s if response else 0.0,
    )


def _from_sub_bands(
    recording: Recording, aligned: Aligned, reduced: ReducedContinuous, gains: NetworkGains
) -> Observations:
    observations = _from_amplitudes(recording, aligned, gains)
    widest_m = np.sqrt(np.linalg.eigvalsh(np.cov(observations.positions_m.T))[-1])
    squint_rad_per_hz = 2 * np.pi * widest_m / SPEED_OF_LIGHT_M_S
    columns, centres_hz = leading_columns(
        reduced.values, reduced.noise_power, reduced.centres_hz, squint_rad_per_hz
    )
    return replace(observations, snapshots=columns, tones_hz=centres_hz, capture_power=reduced.capture_power)


def _from_bursts(
    recording: Recording, aligned: Aligned, reduced: ReducedBursts, gains: NetworkGains
) -> Observations:
    """One row for each burst. The estimate fits each segment's phase itself, so none is corrected here."""
    by_capture, table = _from_amplitudes(recording, aligned, gains), reduced.bursts
    if not reduced.heard:
        # Zeros would be refused, so these values lie far under their noise.
        silence = np.exp(1j * np.arange(len(aligned.steps)) ** 2)
        return replace(by_capture, snapshots=silence)
    burst_gains = gains.of(aligned.states)[table.capture]
    variance = _floored(table.variance * table.power, burst_gains) / table.power
    # What leaks past a dead element repeats from burst to burst, and would pass for a sender of its own.
    variance = np.where(_is_live(burst_gains), variance, variance + np.mean(abs(table.ratio) ** 2))
    drift_deg = allowed_drift_deg(recording.journal, aligned.steps, reduced)
    segment = recording.journal.segment[aligned.steps[table.capture]]
    return Observations(
        positions_m=by_capture.positions_m,
        attitudes_deg=by_capture.attitudes_deg,
        frequency_hz=by_capture.frequency_hz,
        snapshots=table.ratio,
        combiner=sparse.csr_array(by_capture.combiner)[table.capture],
        noise_power=variance,
        sample_snr=abs(table.ratio) ** 2 * table.power / reduced.sum_noise,
        phase_errors_deg=drift_deg[table.capture, None] if drift_deg.any() else None,
        bursts=Bursts(
            table.capture, table.offset_hz, table.power, segment, len(aligned.steps), reduced.least_power
        ),
    )


def _from_tones(
    recording: Recording, aligned: Aligned, reduced: ReducedTones, gains: NetworkGains
) -> Observations:
    if recording.bench.receiver.coherence == "power":
        return _from_powers(recording, aligned, gains)
    survey = reduced.survey
    tones_hz = np.array([band.tone_hz for band in survey.bands]) * (-1 if survey.mirrored else 1)
    return replace(_from_amplitudes(recording, aligned, gains), tones_hz=tones_hz)


def _from_amplitudes(recording: Recording, aligned: Aligned, gains: NetworkGains) -> Observations:
    places, place_of = _places(recording, aligned)
    positions_m, attitudes_deg = places.pose(recording.bench)
    return Observations(
        positions_m=positions_m,
        attitudes_deg=attitudes_deg,
        frequency_hz=recording.bench.frequency_hz,
        snapshots=aligned.reduced.values,
        combiner=combiner_matrix(gains.of_antennas(aligned.states), place_of, len(places)),
        noise_power=aligned.reduced.noise_power,
        sample_snr=aligned.reduced.sample_snr,
        phase_errors_deg=phase_errors_deg(recording.journal, aligned.steps, aligned.reduced),
    )


def _places(recording: Recording, aligned: Aligned) -> tuple[Stops, Index]:
    """The positions and angles that were read back. A stop counts twice if a resumed run came back to it elsewhere."""
    bench, journal, steps = recording.bench, recording.journal, aligned.steps
    stop, read_back = journal.stop[steps], Stops(journal.position_mm[steps], journal.angle_deg[steps])
    _, first, stop_of = np.unique(stop, return_index=True, return_inverse=True)
    moved_mm = np.column_stack([read_back.stage_mm, bench.arm_mm * np.radians(read_back.angles_deg)])
    astray = (moved_mm - moved_mm[first[stop_of]]) / (_SAME_PLACE_WAVELENGTHS * bench.wavelength_mm)
    keys = np.column_stack([stop, np.rint(astray)]).astype(np.int64)
    _, first, place_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return read_back[first], place_of.ravel()


def _from_powers(recording: Recording, aligned: Aligned, gains: NetworkGains) -> Observations:
    """Powers give each stop's own covariance. Their mean belongs to the array alone, at its mean place."""
    bench, reduced = recording.bench, aligned.reduced
    elements = bench.array.count
    row = aligned.steps % elements**2
    _, first, repeats = np.unique(row, return_index=True, return_counts=True)
    if len(first) < elements**2:
        raise InputError(
            f"{recording.folder}: powers give nothing until all {elements**2} states have been captured. "
            f"Finish the run: {resume_command(recording.folder)}"
        )
    middle_mm = recording.journal.position_mm[aligned.steps].mean(axis=0)
    angle_deg = recording.journal.angle_deg[aligned.steps].mean(keepdims=True)
    antennas_m, attitudes_deg = pose(bench, middle_mm[None], angle_deg)
    # Without a dead element and its captures, what is left is the same protocol on a thinner array.
    live = abs(gains.on).max(axis=1) > _DEAD * abs(gains.on).max()
    usable = np.all(aligned.states[first][:, ~live] == OFF, axis=1)
    positions_m, one_stop = antennas_m[live], gains.of(aligned.states[first][usable])[:, live]
    assert reduced.sample_snr is not None
    is_alone = (aligned.states != OFF) @ np.where(live, 1, 2) == 1  # the captures of one live element
    columns, noise = [], []
    for magnitude in reduced.values.real.T:
        power = (np.bincount(row, magnitude**2) / repeats)[usable]
        covariance = virtual_covariance(
            Observations(
                positions_m=positions_m,
                frequency_hz=bench.frequency_hz,
                snapshots=np.sqrt(power).astype(complex)[:, None],
                combiner=one_stop,
            ),
            "closed-form",
        )
        assert covariance is not None
        # The eigenvalues of an N × N matrix of errors reach about 2√N times one entry's error.
        power_variance = (
            np.mean(4 * magnitude**2 * reduced.noise_power + reduced.noise_power**2) / repeats.mean()
        )
        by_noise = 2 * np.sqrt(elements * power_variance) / np.mean(abs(gains.on) ** 2)
        values, vectors = np.linalg.eigh(covariance)
        edge = max(by_noise, -values[0])
        kept = values >= min(2 * edge, values[-1])
        columns.append(vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0)))
        noise.append(edge**2 / (4 * elements) / values[-1] if values[-1] > 2 * edge else edge / elements)
    observations = Observations(
        positions_m=antennas_m if gains.coupling else positions_m,
        attitudes_deg=attitudes_deg if gains.coupling or attitudes_deg is None else attitudes_deg[live],
        frequency_hz=bench.frequency_hz,
        snapshots=np.hstack(columns),
        combiner=gains.coupling.matrix[live] if gains.coupling else None,
        noise_power=np.full(len(positions_m), np.mean(noise)),
        sample_snr=np.full(len(positions_m), reduced.sample_snr[is_alone].mean()),
    )
    return with_angle_errors(observations, bench, angle_deg, slice(None) if gains.coupling else live)
