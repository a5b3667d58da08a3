"""Sites state their own errors and sizes. One that could take over a summary is named."""

from collections.abc import Sequence

import numpy as np

from metahunt.method.measuring.estimates import Estimates
from metahunt.method.sites.checks import Sites, called, lacking_curves
from metahunt.method.sites.variances import typical
from metahunt.support.arrays import Mask
from metahunt.support.notices import Notice

# A site is named at so many times a typical one's precision if it also has a third of all of it,
# and at the second number in any case.
_DOMINANT, _IMPLAUSIBLE = 10, 200


def influence_warnings(sites: Sites, own: Estimates, names: Sequence[str]) -> list[Notice]:
    if sites.lacks_curves.all():
        return []
    warnings, takes_part = [], ~np.isnan(own.values).all(axis=1)

    def named(suspects: Mask) -> str:
        places = np.flatnonzero(suspects & takes_part)
        return called(places, names) if len(places) else ""

    variances = own.variances.mean(axis=1)
    if variances[takes_part].all():
        precision = np.divide(1, variances, out=np.zeros(len(variances)), where=takes_part)
        times = precision / np.median(precision[takes_part])
        stated = "errors" if sites.sizes is None else "size"
        is_dominant = (times > _DOMINANT) & (precision > precision.sum() / 3)
        if who := named((times > _IMPLAUSIBLE) | is_dominant):
            text = (
                f"The stated {stated} would let {who} outweigh a typical site {times.max():,.0f} "
                f"to one, and take over the summary. Have the {stated} checked."
            )
            warnings.append(Notice("dominant_site", text))
    if sites.sizes is not None:
        per_person = sites.own_variances[1] * sites.sizes
        usual = typical(per_person[:, None])[0]
        # A site without events rightly has no error, and its function is flat.
        is_eventless = np.zeros(len(per_person), bool)
        for site in np.flatnonzero((per_person == 0) & takes_part):
            is_eventless[site] = not np.ptp(sites.functions[site, sites.has_value[site]])
        if who := named((per_person < usual / _IMPLAUSIBLE) & ~is_eventless):
            text = (
                f"The stated errors are far too small for the stated size at {who}. The summary "
                "goes by the size. Have both checked."
            )
            warnings.append(Notice("implausible_errors", text))
        if who := named((per_person > usual * _IMPLAUSIBLE) & (usual > 0)):
            text = (
                f"The stated size is far too large for the stated errors at {who}. The summary "
                "goes by the errors. Have both checked."
            )
            warnings.append(Notice("implausible_errors", text))
    if who := named(sites.lacks_curves):
        warnings.append(lacking_curves(who))
    return warnings
