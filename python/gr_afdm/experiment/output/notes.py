"""What a reader of a measurement's report should know before quoting it."""

from collections.abc import Mapping
from typing import Any

_CLIPPING = 1e-4  # of the samples: rarer peaks cost nothing


def missing_packets_reason(report: Mapping[str, Any]) -> str | None:
    """Why the report has no error rates; None if it has."""
    bursts = report["bursts"]
    if bursts["test"]:
        return None
    if not bursts["other"] and (cause := _cause(report)):
        return f"No test packets could be read. {cause[0]}"
    if bursts["unidentified"]:
        return (
            f"No test packets could be read: {bursts['unidentified']:,} bursts look like them, but "
            "are too few and too weak, or come from a newer release. Send more, or raise the gain."
        )
    if bursts["other"]:
        return (
            f"No test packets were found, only {bursts['other']:,} other bursts. "
            "Send them with afdm tx --test-packets N."
        )
    if bursts["bad_header"] or bursts["cut"]:
        return (
            "No test packets were found: no burst could be read to its end. "
            "The signal is too weak, or the two ends' waveforms differ. Check --preset."
        )
    return (
        "No test packets were found, and no bursts at all. "
        "Check the format, the sample and chip rates, and the frequency."
    )


def notes_on(report: Mapping[str, Any]) -> list[str]:
    """A sentence or two for each thing that bears on the figures."""
    if reason := missing_packets_reason(report):
        return [reason]
    counts = {"overflows": 0, "clipped": 0} | dict(report) | report["bursts"] | report["packets"]
    counts["restarts"] = counts["runs"] - 1
    by_waveform = {row["waveform"]: row["sent"] for row in report["results"]}
    counts["nameless"] = counts["sent"] - sum(by_waveform.values())
    counts["clipped"] *= counts["clipped"] > _CLIPPING * counts["samples"]
    texts = {
        "interrupted": "The run was interrupted. These are the results up to that point.",
        "restarts": "The input holds {:,} further run(s) of test packets. The results cover all.",
        "missed_outside": "{:,} of the sender's packets had no air time in the input, "
        "and are not counted.",
        "nameless": "{:,} lost packets had the turn of a waveform that was never found, "
        "and are in no row.",
        "other": "{:,} bursts were not test packets, and are left out of the rates.",
        "unidentified": "{:,} bursts look like test packets, but could not be identified.",
        "cut": "{:,} bursts were cut short, and are left out of the bit error rates.",
        "unexpected_channel": "{:,} test packets did not come through the channel that the fading "
        "options describe, and have no NMSE. Check the seed, and use a cable.",
        "overflows": "The radio dropped samples {:,} time(s), and so missed packets. "
        "Lower the sample rate, or record to a faster disk.",
        "clipped": "{:,} samples were at full scale. Lower the gain, or add attenuation.",
    }
    notes = [text.format(counts[name]) for name, text in texts.items() if counts[name]]
    notes += _cause(report)
    if skipped := report["added_noise_skipped"]:
        notes.append(
            f"There is no row for {', '.join(f'{level:g}' for level in skipped)} dB: the input's "
            f"own SNR is {report['results'][0]['snr_db']:.1f} dB, and noise cannot raise it."
        )
    return notes


def _cause(report: Mapping[str, Any]) -> list[str]:
    """The receiver's advice, if it found out why bursts failed."""
    diagnosis = report["diagnosis"]
    return [diagnosis["advice"]] if diagnosis and diagnosis["cause"] else []
