"""What a summary says of how the rows were sampled."""

from ..._input.roles import source_names
from ..._input.sample import DataDescription


def survey_facts(description: DataDescription) -> dict[str, int]:
    """Return the counts of the independent units for the head of a summary, with a survey's degrees of freedom."""
    if description.replicates is not None:
        return {"No. replicates:": len(description.replicates.names), "Design df:": description.cov_dof}
    clusters = {"No. clusters:": description.n_clusters}
    if not description.n_strata:
        return clusters
    return {"No. strata:": description.n_strata, **clusters, "Design df:": description.cov_dof}


def units_phrase(description: DataDescription) -> str:
    """Return what the errors rest on, to follow a count of rows: "in 31 clusters in 15 strata"."""
    if description.replicates is not None:
        return f"with {len(description.replicates.names)} replicate weights"
    strata = f" in {description.n_strata} strata" if "strata" in description.sources else ""
    return f"in {description.n_clusters} clusters{strata}"


def covariance_name(description: DataDescription, cov_type: str) -> str:
    """Return the name of the covariance for a summary."""
    return cov_type if description.replicates is None else f"replicates ({description.replicates.method})"


def sampling_notes(description: DataDescription) -> list[str]:
    """Return the lines on the weights, and on the clusters, the strata or the replicates."""
    sources, replicates, notes = description.sources, description.replicates, []

    def source(role: str) -> str:
        names = source_names(sources[role])
        return f" ({', '.join(map(str, names))})" if names else ""

    if "weights" in sources:
        notes.append(f"The weights{source('weights')} are taken as known inverse probabilities, not as frequencies.")
    sampled = next((role for role in ("cluster", "groups") if role in sources), None)
    units = "rows" if sampled is None else f"{sampled.removesuffix('s')}s{source(sampled)}"
    if replicates is not None:
        names, multipliers = replicates.names, ", multipliers" if set(replicates.multipliers) != {1} else ""
        centre = "their mean" if replicates.center == "mean" else "the full estimate"
        notes.append(
            f"The errors come from refits under the replicate weights ({names[0]} to {names[-1]}), with the scale "
            f"{replicates.scale:.4g}{multipliers} and deviations from {centre}."
        )
    elif description.n_strata:
        within = f" within the strata{source('strata')}" if "strata" in sources else ""
        finite = f"from a finite population{source('fpc')}" if description.is_finite else "with replacement"
        notes.append(f"The errors take the {units} as sampled {finite}{within}.")
    elif sampled != "groups":
        notes.append(f"The errors take the {units} as independent.")
    if sampled == "cluster" and "groups" in sources:
        notes[-1] += f" The latent correlation holds within groups{source('groups')}."
    return notes
