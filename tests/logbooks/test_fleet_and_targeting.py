"""The core fleet, targeting and the choice of trips, against plain R. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import pyglmmtmb as pg
from pyglmmtmb.logbooks import (
    core_fleet,
    core_fleet_table,
    screen,
    species_associations,
    species_clusters,
    species_components,
    stephens_maccall,
)
from pyglmmtmb.report.plots import canvas, records

OTHERS = ["albacore", "escolar", "shark", "yellowfin"]
TRUTH = 0.85 ** np.arange(6)


def fishery(trips=150, seed=0, level=1.0):
    """Swordfish decline, while the trips that aim at them rise from a fifth to four fifths."""
    rng = np.random.default_rng(seed)
    trip = np.repeat(np.arange(trips), 4)
    year = trip % 6
    aimed = (rng.random(trips) < 0.2 + 0.12 * (np.arange(trips) % 6))[trip]
    means = level * np.where(aimed[:, None], [0.3, 3, 4, 0.3, 8], [5, 0.2, 0.6, 3, 1])
    means[:, -1] *= TRUTH[year]
    catches = rng.poisson(means) * rng.gamma(20, 1 / 20, means.shape)
    data = pd.DataFrame(catches, columns=[*OTHERS, "swordfish"])
    return data.assign(trip=trip, year=year, vessel=(rng.random(trips) ** 2 * 15).astype(int)[trip])


@pytest.fixture(scope="module")
def sets():
    return fishery(level=0.4)


@pytest.fixture(scope="module")
def in_r(plain_r, sets):
    code = """
    for (least in c(4, 9)) for (times in 1:3) {
      core <- names(which(rowSums(table(d$vessel, d$year) >= least) >= times))
      kept <- d$vessel %in% core
      out(paste("core", least, times), c(length(core), length(core) / length(unique(d$vessel)),
                                         mean(kept), sum(d$swordfish[kept]) / sum(d$swordfish)))
    }
    trips <- rowsum(d[1:5], d$trip)
    shares <- prop.table(as.matrix(trips[1:4]), 1)
    x <- asin(sqrt(shares))
    tree <- hclust(dist(x), "ward.D2")
    cut <- cutree(tree, 3)
    means <- kmeans(x, rowsum(x, cut) / tabulate(cut), 100, algorithm = "Lloyd")
    out("clusters", means$cluster)
    out("shares", (rowsum(shares, means$cluster) / means$size)[order(-means$size), ])
    out("explained", 1 - sum((x - apply(x, 2, ave, cut))^2) / means$totss)
    some <- as.matrix(d[rowSums(d[1:4]) > 0, 1:4])
    for (scale in c(FALSE, TRUE)) {
      p <- prcomp(prop.table(some, 1)^0.25, scale. = scale)
      out(paste0("scores", scale), p$x); out(paste0("loadings", scale), p$rotation)
      out(paste0("variances", scale), p$sdev^2)
    }
    present <- data.frame(d[1:5] > 0)
    m <- glm(swordfish ~ ., binomial, present, epsilon = 1e-14)
    out("glm", coef(summary(m)))
    p <- round(fitted(m), 9)
    cuts <- sort(unique(p))
    best <- cuts[which.min(abs(sapply(cuts, function(x) sum(p >= x)) - sum(m$y)))]
    out("chosen", data.frame(p, kept = p >= best))
    present$sign <- present$swordfish & seq_along(p) %% 9 == 0
    m <- suppressWarnings(glm(swordfish ~ ., binomial, present))
    out("separated", fitted(m)); out("others", coef(summary(m)))
    """
    return plain_r(code, d=sets)


def test_the_core_fleet_and_its_table_match_r(sets, in_r):
    table = core_fleet_table(
        sets, "vessel", "year", catch="swordfish", records=[9, 4], times=[1, 2, 3]
    )
    assert len(table) == 6
    for least, times, *found in table.itertuples(index=False):
        assert_allclose(found, in_r[f"core {least} {times}"]["x"])
        done = screen(sets, core_fleet("vessel", "year", records=least, times=times))
        assert done.audit["after"].item() == round(found[2] * len(sets))
        trips = core_fleet("vessel", "year", records=-(-least // 4), times=times, distinct="trip")
        assert screen(sets, trips).data.index.equals(done.data.index)


def test_a_core_vessel_keeps_its_thin_years_and_a_missing_year_counts_for_nothing():
    data = pd.DataFrame(
        {"v": [*"aaaaaabbbb", None], "y": [1, 1, 3, 3, 2, None, 1, 1, None, None, 1]},
        index=[0] * 11,
    )
    done = screen(data, core_fleet("v", "y", records=2, times=2))
    assert done.data["v"].dropna().tolist() == [*"aaaaaa"]
    rule = "v without 2 records in each of 2 values of y"
    assert done.audit.iloc[0].tolist() == [1, rule, 11, 4, 7, 1]


def test_clusters_are_wards_then_k_means(sets, in_r):
    found = species_clusters(sets, OTHERS, 3, indexed="swordfish", by="trip")
    theirs = in_r["clusters"]["x"].loc[sets["trip"]].to_numpy()
    assert len(set(zip(found.labels, theirs, strict=True))) == 3
    assert_allclose(found.table["share"], in_r["shares"].to_numpy().ravel())
    assert_allclose(found.scree["explained"][2], in_r["explained"]["x"])
    assert (found.table["records"] == 4 * found.table["units"]).all()


@pytest.mark.parametrize("scale", [False, True])
def test_components_are_prcomps(sets, in_r, scale):
    found = species_components(sets, OTHERS, 3, indexed="swordfish", scale=scale)
    key = str(scale).upper()
    loadings = in_r[f"loadings{key}"].to_numpy()[:, :3]
    signs = np.sign(loadings[np.abs(loadings).argmax(axis=0), range(3)])
    empty = sets[OTHERS].sum(axis=1) == 0
    assert empty.any() and found.scores["no_catch"].equals(empty)
    assert not found.scores[empty].iloc[:, :3].to_numpy().any()
    assert_allclose(
        found.scores[~empty].iloc[:, :3], in_r[f"scores{key}"].iloc[:, :3] * signs, atol=1e-9
    )
    assert_allclose(found.table["loading"], (loadings * signs).T.ravel())
    assert_allclose(found.scree["variance"], in_r[f"variances{key}"]["x"])


@pytest.mark.parametrize("by", [None, "trip"])
def test_nothing_depends_on_the_order_of_rows_or_species(by):
    data = fishery(800, level=0.15)
    shuffled, backwards = data.sample(frac=1, random_state=1), OTHERS[::-1]
    a, b = (
        (
            species_clusters(frame, names, 5, indexed=None, by=by).labels.sort_index(),
            species_components(frame, names, indexed=None, by=by).scores.sort_index(),
            species_associations(frame, "swordfish", names, by=by).probability.sort_index(),
        )
        for frame, names in ((data, OTHERS), (shuffled, backwards))
    )
    assert_series_equal(a[0], b[0])
    assert_frame_equal(a[1], b[1], check_exact=True)
    assert_series_equal(a[2], b[2], check_exact=True)


def test_empty_and_missing_catches_are_told_apart():
    data = pd.DataFrame(
        {"a": [5, 4, 0, 0, None, 1], "b": [0, 1, 3, 0, 2, 0], "trip": [1, 1, 2, 3, 2, None]}
    )
    with pytest.warns(pg.DataWarning, match="1 records have a missing catch, so"):
        labels = species_clusters(data, ["a", "b"], 2, indexed=None).labels
    assert labels.cat.add_categories("?").fillna("?").tolist() == ["1", "1", "2", "none", "?", "1"]
    with pytest.warns(pg.DataWarning, match="1 records have a missing catch or trip"):
        scores = species_components(data, ["a", "b"], 1, indexed=None, by="trip").scores
    assert scores["PC1"].isna().tolist() == [False] * 5 + [True]
    assert scores["PC1"][4] == scores["PC1"][2] == pytest.approx(-scores["PC1"][0])


def test_the_choice_of_trips_is_glms(sets, in_r):
    found = species_associations(sets, "swordfish", [*OTHERS, "swordfish"])
    assert_allclose(found.table[["estimate", "se"]], in_r["glm"].iloc[:, :2], rtol=1e-4)
    assert_allclose(found.probability, in_r["chosen"]["p"], atol=1e-7)
    done = screen(sets, stephens_maccall("swordfish", OTHERS))
    assert done.data.index.equals(sets.index[in_r["chosen"]["kept"]])
    assert (done.data["swordfish"] == 0).any() and "Stephens" in done.audit["rule"].item()
    halves = screen(sets, stephens_maccall("swordfish", OTHERS, threshold=0.5))
    assert len(halves.data) == (in_r["chosen"]["p"] >= 0.5).sum()


def test_separating_rare_and_aliased_species_are_named(sets, in_r):
    extra = {
        "sign": sets["swordfish"] * (sets.index % 9 == 8),
        "stray": sets.index == 0,
        "twin": sets["shark"],
    }
    data = sets.assign(**extra)
    with pytest.warns(pg.DataWarning, match="From sign it is certain"):
        found = species_associations(data, "swordfish", [*OTHERS, *extra])
    table = found.table.set_index("species")
    assert table["status"][list(extra)].tolist() == ["separated", "rare", "aliased"]
    assert table["estimate"]["sign"] == np.inf
    assert_allclose(found.probability, in_r["separated"]["x"], atol=1e-6)
    assert_allclose(table["estimate"][OTHERS], in_r["others"]["Estimate"][1:5], rtol=1e-5)


def test_a_trip_is_kept_or_removed_whole_and_an_unknown_one_stays():
    sets = fishery(level=0.1)
    data = sets.assign(trip=sets["trip"].where(sets.index > 2))
    done = screen(data, stephens_maccall("swordfish", OTHERS, by="trip"))
    assert done.audit["missing_kept"].item() == 3 and len(done.removed)
    assert not set(done.data["trip"].dropna()) & set(done.removed["trip"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")
def test_the_index_finds_the_truth_through_a_shift_in_targeting():
    def last_year(terms, frame):
        """The last year's index against the first's, over the truth."""
        fit = pg.fit(f"swordfish ~ year{terms}", frame, family="quasipoisson", factors=["year"])
        index = pg.index(fit, "year").table["estimate"].to_numpy()
        return index[-1] / index[0] / TRUTH[-1]

    rows = []
    for seed in range(10):
        data = fishery(600, seed)
        row = {"ignored": last_year("", data)}
        for name, species, by in (
            ("trips", OTHERS, "trip"),
            ("records", OTHERS, None),
            ("records, with swordfish", [*OTHERS, "swordfish"], None),
        ):
            labels = species_clusters(data, species, 2, indexed="swordfish", by=by).labels
            scores = species_components(data, species, indexed="swordfish", by=by).scores
            row[f"clusters of {name}"] = last_year(" + cluster", data.join(labels))
            row[f"components of {name}"] = last_year(" + PC1 + PC2", data.join(scores))
        row["chosen"] = last_year("", screen(data, stephens_maccall("swordfish", OTHERS)).data)
        rows.append(row)
    found = pd.DataFrame(rows).agg(["mean", "sem"]).T
    print(found.round(2))
    assert found["mean"]["ignored"] > 2
    for method in ("clusters of trips", "clusters of records"):
        assert found["mean"][method] == pytest.approx(1, abs=0.1)
    # There are two tactics, which a line in the components follows only in part.
    assert 0 < found["mean"]["components of trips"] - 1 < (found["mean"]["ignored"] - 1) / 10
    assert (
        found["mean"]["components of records, with swordfish"]
        > found["mean"]["components of records"]
    )


def test_including_the_indexed_species_warns(sets):
    for method in (species_clusters, species_components):
        with pytest.warns(pg.DataWarning, match="swordfish is both the species being indexed"):
            method(sets, [*OTHERS, "swordfish"], 2, indexed="swordfish")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: core_fleet("vessel", "year", times=0), "at least 1"),
        (lambda d: screen(d, core_fleet("vessel", "year", times=7)), "leaves none"),
        (lambda d: core_fleet_table(d, "vesel", "year", catch="shark"), "Did you mean 'vessel'"),
        (lambda d: species_clusters(d, "shark", 2, indexed=None), "2 or more columns"),
        (lambda d: species_clusters(d, OTHERS, 2, indexed="sword"), "no column 'sword'"),
        (lambda d: species_clusters(d[:3], OTHERS, 4, indexed=None), "too few for 4"),
        (lambda d: species_clusters(d.assign(shark=-1), OTHERS, 2, indexed=None), "negative"),
        (lambda d: species_clusters(d * 0, OTHERS, 2, indexed=None), "does not vary"),
        (lambda d: species_clusters(d[:0], OTHERS, 2, indexed=None), "No record"),
        (lambda d: species_components(d, OTHERS, 4, indexed=None, transform="none"), "only 3"),
        (lambda d: species_components(d, OTHERS, 5, indexed=None), "only 4"),
        (lambda d: species_associations(d.assign(swordfish=1), "swordfish", OTHERS), "every time"),
        (lambda d: species_associations(d, "swordfish", OTHERS, rare=0.6), "too seldom"),
        (lambda d: stephens_maccall("swordfish", OTHERS, rare=5), "from 0 to 1"),
        (lambda d: stephens_maccall("swordfish", "swordfish"), "other species"),
    ],
)
def test_bad_input_is_named(sets, call, message):
    with pytest.raises(pg.Error, match=message):
        call(sets)


def test_the_plots_show_their_tables(sets):
    table = core_fleet_table(sets, "vessel", "year", catch="swordfish")
    clusters = species_clusters(sets, OTHERS, 2, indexed=None)
    components = species_components(sets, OTHERS, 1, indexed=None)
    associations = species_associations(sets, "swordfish", OTHERS)
    with canvas.offscreen():
        catch, _ = records.core_fleet(table, chosen=(10, 3))
        bars, loadings = records.clusters(clusters), records.components(components)
        effects, _ = records.associations(associations)
    chosen = table.query("records == 10 and times == 3")
    assert_allclose(catch.lines[-1].get_ydata(), 100 * chosen["catch_share"])
    assert_allclose(
        sorted(b.get_width() for b in bars.patches), sorted(100 * clusters.table["share"])
    )
    assert_allclose([b.get_height() for b in loadings.patches], components.table["loading"])
    assert_allclose(
        [b.get_width() for b in effects.patches], sorted(associations.table["estimate"][1:])
    )
