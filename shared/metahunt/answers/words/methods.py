"""The methods and assumptions of a report, made from what was actually asked and done."""

from metahunt.answers.fit import Fit
from metahunt.answers.words.wording import as_given, figure, listed
from metahunt.method.options import IntervalOptions, level
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.scalars import LARGEST_NUMBER
from metahunt.support.text import counted

_WEIGHT_MODELS = {
    None: "Dirichlet regression",
    "dirichlet": "Dirichlet regression",
    "kernel_dirichlet": "kernel Dirichlet regression",
    "log_ratio": "log-ratio ridge regression",
    "kernel_log_ratio": "kernel log-ratio regression",
    "forest": "a random forest",
    "neural_network": "a neural network",
}
_GUARANTEES = {
    "cross": "Cross-conformal intervals have no finite-sample guarantee.",
    "split": "Split conformal intervals cover at least at their level.",
    "cv+": "CV+ intervals miss at most at twice the stated rate, plus √(2/sites).",
    "jackknife+": "Jackknife+ intervals miss at most at twice the stated rate.",
}


def methods(fit: Fit, interval: IntervalOptions) -> dict[str, str]:
    """Return paragraphs for a paper's methods section, by their headings."""
    sites, strata = fit.model.sites, fit.subject.strata
    summary, prediction = [_summary_method(fit)], _estimator(fit)
    if not sites.has_value.all():
        summary.append(
            "Sites gave no values for groups with few people. We filled those gaps with the site's "
            "offset plus the other sites' value, and a site counted only if it had values for half "
            "of the people in question."
        )
    if sites.stand_ins:
        summary.append(
            "Means were taken over made-up people with the population's shares, means and "
            "standard deviations, and independent features."
        )
        if model := {"logit": "logistic", "log": "log-linear"}.get(sites.stand_ins.link):
            summary.append(f"Curves are from a {model} model of the pooled function.")
    elif fit.is_of_the_consortium:
        summary.append("The grid was weighted to the sites' people by entropy balancing.")
    if sites.borrowed is not None and sites.borrowed.any():
        summary.append(
            "Sites with few events released no effects of features, and were given the other "
            "sites', in proportion to their events."
        )
    if len(sites.parts) > 1:
        kinds = ["arm"] * bool(strata.arm) + ["time"] * (len(strata.times) > 1)
        summary.append(f"No {' or '.join(kinds)} was filled from, or shrunk towards, another.")
    if sites.bounds and sites.bounds[0] >= 0 and strata.arm:
        summary.append(
            "Log ratios were linearised at the pooled values, so that sites without events needed "
            "no correction."
        )
    if len(fit.names) > 2:
        summary.append("To find which sites sway the estimate, we pooled again without each one.")
    if not fit.can_predict:
        summary += [
            "The common effect weights the sites by their precision alone, and the interval for τ "
            "is by the Q-profile method."
        ] * (not sites.lacks_curves.all()) + [f"We used MetaHunt {fit.origin.software}."]
        return {"The data": " ".join(_data(fit)), "The summary": " ".join(summary)}
    if fit.totals:
        prediction.append(
            "A prediction is the total, moved by the difference between the releases' predictions "
            "for that site and for their own sites together."
        )
    if fit.given_people:
        prediction.append("Distances between functions were weighted by a target population.")
    if sites.bounds and sites.bounds[1] < LARGEST_NUMBER:
        low, high = map(as_given, sites.bounds)
        prediction.append(f"Predictions were clipped to the range from {low} to {high}.")
    prediction += [
        _intervals(fit, interval),
        f"We used MetaHunt {fit.origin.software} with random seed {fit.options.random_state}.",
    ]
    paragraphs = {"The data": _data(fit), "The summary": summary, "New sites": prediction}
    return {heading: " ".join(sentences) for heading, sentences in paragraphs.items()}


def _data(fit: Fit) -> list[str]:
    n_sites, n_points = len(fit.names), fit.model.sites.n_published
    grid = f"a common grid of {counted(n_points, 'point')}"
    if not (question := fit.subject.question):
        return [f"We analysed the functions of {n_sites:,} sites, each given on {grid}."]
    terms = fit.subject.terms
    what = f"{'effect on the ' * terms.is_effect}{terms.measure}"
    what += " in each arm" * bool(question.arm_column)
    sent = ["that estimate" if n_points == 1 else "those estimates"]
    if question.features:
        what += f", given {listed(map(fit.subject.label, question.features))},"
        sent = [f"its values on {grid}"]
    if question.uncertainty:
        people = "description" if question.features else "count"
        sent += ["the sampling error", f"a rounded {people} of its people"]
    sent += ["its covariates"] * bool(question.covariates)
    return [
        f"Each of {n_sites:,} sites estimated the {what} from its own data. It released only "
        f"{listed(sent)}.",
        *_at_the_sites(question),
    ]


def assumptions(fit: Fit, interval: IntervalOptions) -> list[str]:
    model, features, question = fit.model, fit.subject.features, fit.subject.question
    found = [
        "A new site is like these, as if all were drawn from one population of sites. Sites that "
        "chose to take part may not be.",
        "All sites measure the same things in the same way.",
    ]
    if features:
        found += [
            *["The sites' functions are close to mixtures of a few shared ones."] * fit.can_predict,
            "Beyond the range of its own people, a site's function is not estimated from data.",
        ]
    if model.covariates_used:
        found.append("The covariates predict differences between sites. They need not cause them.")
    if not model.sites.has_value.all():
        found.append(
            "Sites that gave no value for a group are, in that group, like those that did."
        )
    if question and not question.uncertainty:
        found.append(
            "This analysis did not set “uncertainty”. So each site flattened its own function, and "
            "gave its average for a level that few of its people have."
        )
    if question and (treatment := question.treatment):
        found.append(
            "Treatment was randomised at every site, with the chances that the analysis states."
            if treatment.propensity
            else "The effects are causal only if, within each site, treatment was randomised or "
            "the declared features and confounders hold all that affects both treatment and "
            "outcome, and people of every kind could have been in every arm."
        )
    if question and question.outcome.kind == "risk_by_time":
        found += [
            "Within a site and an arm, censoring is independent of the outcome, the features and "
            "the confounders.",
            "Competing risks are not handled. If another event ends follow-up, the risk is that in "
            "a world without it, and is higher than the share who have the event.",
        ]
    if question and question.outcome.kind == "rate":
        found.append("A person's expected count grows in proportion to their exposure.")
    if guarantee := _GUARANTEES.get(model.options.conformal):
        if interval.adapt == "kernel":
            guarantee = "Kernel-weighted intervals have no finite-sample guarantee."
        found.append(
            "A conformal interval aims to cover what a new site's own study would estimate, on "
            f"average over new sites. {guarantee}"
        )
    if not fit.model.sites.lacks_curves.all():
        found.append(
            "The overall estimate and the interval for a true value take the sites' true values to "
            "be normal about their prediction, and the stated sampling errors to be right."
        )
    return found


def _at_the_sites(question: Question) -> list[str]:
    sentences = []
    if question.outcome.kind == "risk_by_time":
        sentences.append(
            "Risks were estimated from Kaplan-Meier pseudo-observations within each arm."
        )
    if question.outcome.kind == "rate":
        sentences.append("Counts over exposures were regressed with the exposures as weights.")
    if question.treatment and question.confounders:
        names = listed(question.labels.get(name, name) for name in question.confounders)
        sentences.append(f"Arms were adjusted for {names} by doubly robust regression.")
    if question.arm_column and question.features:
        sentences.append("Where a site's arms were small, they shared the features' effects.")
    return sentences


def _summary_method(fit: Fit) -> str:
    sites = fit.model.sites
    if sites.lacks_curves.all():
        return "The overall estimate is the plain mean of the sites, with a t interval."
    smoothed = ", with sampling variances smoothed by size" * (sites.sizes is not None)
    return (
        "The overall estimate is from a random-effects meta-analysis (REML, with the Knapp-Hartung "
        f"adjustment where it widens the interval){smoothed}."
    )


def _estimator(fit: Fit) -> list[str]:
    model, options = fit.model, fit.options
    bases = counted(len(model.basis_mixing), "basis function")
    used = listed(map(fit.subject.label, model.covariates_used or ["no covariate"]))
    source = "MetaHunt (Shi, Imai and Zhang, arXiv:2604.23847)"
    if hunt := model.hunt:
        algorithm = "the functional successive projection algorithm"
        if hunt.radius is not None:
            algorithm += (
                f" with denoising (N = {figure(hunt.min_neighbours)}, Δ = {figure(hunt.radius)})"
            )
        chosen = "set in advance" if options.n_bases else "chosen by cross-validation"
        sentences = [
            f"Following {source}, we found {bases} by {algorithm}; their number was {chosen}.",
            "Each site's function was projected onto their convex hull, and the weights were "
            f"modelled by {_WEIGHT_MODELS[options.weight_model]} on {used}.",
        ]
    elif not model.covariates_used:
        sentences = ["This fit uses no covariates, so it predicts the same for every new site."]
    else:
        sentences = [
            f"We predicted a site's function from {used} with an extension of {source}, which "
            "averages least-squares refinements of the hunted bases and penalised linear and "
            "kernel regressions by their cross-validated likelihood.",
            f"Predictions were confined to the span of {bases}."
            if options.n_bases
            else f"The best refinement had {bases}.",
        ]
        if model.sites.variances.any():
            sentences.append(
                "Sites were weighted by the inverse of their sampling variance plus the variance "
                "between sites, and their mean function was shrunk towards its own average by "
                "empirical Bayes."
            )
        elif model.sites.sizes is not None:
            sentences.append("Larger sites were given more weight.")
    if options.denoise == "cv":
        sentences.append("The denoising was tuned by cross-validation.")
    if options.select_covariates:
        offered = counted(len(model.sites.encoding.levels), "candidate")
        sentences.append(f"The covariates were selected from {offered} by cross-validation.")
    return sentences


def _intervals(fit: Fit, interval: IntervalOptions) -> str:
    held_out = fit.model.held_out
    if not held_out:
        return "No prediction intervals were computed."
    kind = {
        "cross": f"cross-conformal prediction with {len(held_out)} folds",
        "split": f"split conformal prediction on {len(held_out[0].sites)} of the sites",
        "cv+": f"CV+ with {len(held_out)} folds",
        "jackknife+": "the jackknife+",
    }[fit.options.conformal]
    adapted = {
        None: "",
        "kernel": f", weighted by a Gaussian kernel {interval.bandwidth:g} median distances wide",
        "quantile": ", scaled by a quantile regression on the covariates",
    }[interval.adapt]
    sentence = (
        f"The {level(interval.alpha)} intervals for a site's own study are from {kind}{adapted}."
    )
    if fit.model.sites.lacks_curves.all():
        return sentence
    return (
        f"{sentence} Those for its true value are posterior predictive, from the held-out "
        "residuals and a flat prior on τ²."
    )
