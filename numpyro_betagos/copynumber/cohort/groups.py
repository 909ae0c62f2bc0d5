"""Call samples in groups, so that small ones share a batch and a bad one spoils no other."""

from collections.abc import Callable, Iterable, Iterator

from numpyro_betagos.copynumber.alleles.marks import find_marks
from numpyro_betagos.copynumber.calling.inputs import Sample, Settings
from numpyro_betagos.copynumber.calling.sample import call_sample
from numpyro_betagos.copynumber.calling.summaries import SampleTables
from numpyro_betagos.copynumber.noise.precisions import find_precisions
from numpyro_betagos.copynumber.noise.rounding import unrounded
from numpyro_betagos.copynumber.sampling import model
from numpyro_betagos.copynumber.sampling.draws import DRAWS, pack, unpack

# A sample's tables with its draws, or why it has none.
Outcome = SampleTables | str
# Is told each further number of probes that have been sampled.
Advance = Callable[[int], object]

# These bound the draws held at once, and the work that a killed run loses.
MAX_GROUP_SAMPLES = 16
_MAX_GROUP_PROBES = 100_000


def make_groups(
    samples: Iterable[Sample], max_samples: int = MAX_GROUP_SAMPLES
) -> Iterator[list[Sample]]:
    """Split the samples, in order, into groups of bounded size."""
    group: list[Sample] = []
    for sample in samples:
        probes = sum(member.num_probes for member in (*group, sample))
        if group and (len(group) == max_samples or probes > _MAX_GROUP_PROBES):
            yield group
            group = []
        group.append(sample)
    if group:
        yield group


def call_group(
    group: list[Sample], settings: Settings, advance: Advance = lambda _: None
) -> dict[str, Outcome]:
    """Fit a group together; if that fails, find the culprit by fitting each sample alone."""
    probes = sum(sample.num_probes for sample in group)
    try:
        sampled = list(map(unrounded, group))
        precisions = [find_precisions(sample, settings.model.has_waves) for sample in sampled]
        profiles = [
            model.SampleRatios(
                s.name, {c: (t.log2, own[c]) for c, t in s.tracks.items()}, find_marks(s.tracks)
            )
            for s, own in zip(sampled, precisions, strict=True)
        ]
        fits = model.sample_profiles(profiles, settings.model, lambda x: advance(int(x * probes)))
        return {
            sample.name: call_sample(sample, fit, own, settings) | {DRAWS: pack(fit)}
            for sample, fit, own in zip(group, fits, precisions, strict=True)
        }
    except Exception as error:
        if len(group) == 1:
            return {group[0].name: f"{type(error).__name__}: {error}"}
    return {sample.name: call_group([sample], settings)[sample.name] for sample in group}


def call_again(sample: Sample, stored: SampleTables, settings: Settings) -> SampleTables:
    """Call a sample from its stored draws."""
    draws = unpack(stored[DRAWS], {chrom: len(t.log2) for chrom, t in sample.tracks.items()})
    precisions = find_precisions(unrounded(sample), settings.model.has_waves)
    return call_sample(sample, draws, precisions, settings)


def call_locally(
    samples: Iterable[Sample], settings: Settings, advance: Advance
) -> Iterator[dict[str, Outcome]]:
    """Yield the outcomes of each group."""
    for group in make_groups(samples):
        yield call_group(group, settings, advance)
