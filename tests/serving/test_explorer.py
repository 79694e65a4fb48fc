"""The pages, in real Chromium."""

import base64
import io
import json
import os
import re
import shutil
import subprocess
from itertools import combinations

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from playwright.sync_api import expect, sync_playwright

import surrogate

CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
# Each canvas keeps the rectangles of the text that is on it.
LABELS = """
    const pen = CanvasRenderingContext2D.prototype, {fillText, scale} = pen;
    pen.scale = function (...factors) { this.canvas.labels = []; scale.apply(this, factors); };
    pen.fillText = function (text, x, y) {
        const corners = [{x, y: y - 5}, {x: x + this.measureText(text).width, y: y + 5}];
        const [xs, ys] = ["x", "y"].map(axis => corners.map(at => this.getTransform().transformPoint(at)[axis]));
        const [left, right, top, bottom] = [xs, ys].flatMap(ends => ends.sort((a, b) => a - b));
        this.canvas.labels.push({text, left, right, top, bottom});
        fillText.call(this, text, x, y);
    };"""

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH, or its path in CHROMIUM")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def page(browser):
    """A page that must throw no error, break no content policy, and ask nothing of another host."""
    faults = []
    with browser.new_context(permissions=["clipboard-read", "clipboard-write"]) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda sent: re.match(r"http(?!://127\.0\.0\.1:)", sent.url) and faults.append(sent.url))
        yield page
    assert not faults


def settled(page, caption):
    expect(page.locator("#shown")).to_have_text(caption)
    expect(page.locator("#plot")).to_have_attribute("aria-busy", "false")


def picture(page):
    return page.evaluate("document.getElementById('plot').toDataURL()")


def probed(page, across, up):
    """The two coordinates and the value that the page reports for a place on the canvas."""
    box = page.locator("#plot").bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"])
    expect(page.locator("#probe")).to_contain_text(":")
    return [float(number) for number in re.findall(r"[=:] ([^,:]+)", page.inner_text("#probe"))]


def downloaded(page, name):
    with page.expect_download() as download:
        page.get_by_role("button", name=name).click()
    return download.value


def table(page, name):
    return np.genfromtxt(downloaded(page, name).path(), delimiter=",", names=True)


def copied(page, language):
    page.get_by_role("button", name=language).click()
    expect(page.locator("#copied")).to_have_text("Copied")
    return page.evaluate("navigator.clipboard.readText()")


def badge(page):
    """The red, green and blue behind the expected error."""
    colour = page.locator("#expected").evaluate("badge => getComputedStyle(badge).backgroundColor")
    return np.float64(re.findall(r"\d+", colour))


def pixels(page):
    """The colours inside the axes."""
    image = imread(io.BytesIO(base64.b64decode(picture(page).partition(",")[2])))
    return image[24:-40, 50:-72, :3]


def assert_legible(page):
    """No text passes the edge of its canvas or of the screen, and none lies on another. It needs `LABELS`."""
    written = page.evaluate(
        """[...document.querySelectorAll("main :is(label, button, li, .marks > *, #assessment span)")]
            .filter(node => node.checkVisibility() && !node.querySelector("button"))
            .map(node => ({text: node.textContent, ...node.getBoundingClientRect().toJSON()}))"""
    )
    canvases = page.evaluate("[...document.querySelectorAll('canvas')].map(each => [each.labels, each.width])")
    for labels, width in [(written, page.viewport_size["width"]), *canvases]:
        assert labels
        for label in labels:
            assert 0 <= label["left"] < label["right"] <= width, label
        for a, b in combinations(labels, 2):
            across = min(a["right"], b["right"]) - max(a["left"], b["left"])
            assert min(across, min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])) < 1, (a, b)


def test_it_opens_on_the_default_model(page, server, shear):
    page.goto(server.url)
    settled(page, "shear at t = 0.02, A = 100")
    expect(page.locator("#expected")).to_contain_text("Expected error")
    expect(page.locator("#extrapolated")).to_be_hidden()
    x, y, value = probed(page, 0.55, 0.58)
    assert value > 1
    assert value == pytest.approx(shear.density([x, y], t=0.02, A=100), rel=0.1)

    with_particles = picture(page)
    page.get_by_label("Particles").uncheck()
    settled(page, "shear at t = 0.02, A = 100")
    assert picture(page) != with_particles


def test_the_keyboard_drives_it_and_the_url_holds_the_state(page, server):
    page.goto(server.url)
    settled(page, "shear at t = 0.02, A = 100")
    for key in ["Tab"] * 5 + ["End"] + ["Tab"] * 10 + ["ArrowLeft", "Tab", "Tab", "ArrowRight"]:
        page.keyboard.press(key)
    expect(page).to_have_url(f"{server.url}/?model=shear&t=0.0199&A=105&log=1")
    page.reload()
    settled(page, "shear at t = 0.0199, A = 105")
    expect(page.get_by_label("Colours")).to_have_value("true")
    expect(page.locator("#warnings")).to_contain_text("A = 105 is extrapolated")
    page.locator("#parameter-A-slider").press("Home")
    settled(page, "shear at t = 0.0199, A = 0")


def test_play_follows_cells_to_the_final_time(page, server):
    page.goto(f"{server.url}/?t=0.018&A=100")
    settled(page, "shear at t = 0.018, A = 100")
    asked = []
    page.on("request", lambda sent: asked.append(sent.url.rpartition("/")[2]))
    page.get_by_role("button", name="Play").click()
    settled(page, "shear at t = 0.02, A = 100")
    expect(page.locator("#play")).to_have_text("Play")
    assert (asked.count("paths"), asked.count("summary")) == (1, 0)

    expect(page.get_by_label("Paths")).to_be_checked()
    expect(page.locator("#legend")).to_contain_text("with their paths since t = 0.018")
    trails = pixels(page)
    page.get_by_label("Particles").uncheck()
    settled(page, "shear at t = 0.02, A = 100")
    marked = abs(trails - pixels(page)).max(axis=-1) > 0.1
    assert (marked[:, 5:] & marked[:, :-5]).sum() > 1.3 * (marked[5:] & marked[:-5]).sum()  # They lie along the flow.


def test_every_parameter_has_a_slider_and_the_chemical_is_a_layer(page, server, colony):
    page.goto(f"{server.url}/?model=colony&t=0.03&A=40&decay=3")
    settled(page, "colony at t = 0.03, A = 40, decay = 3")
    expect(page.locator("#parameters [type=range]")).to_have_count(7)
    page.get_by_label("chi slider").press("ArrowLeft")
    page.get_by_label("Diffusivity").fill("1.5")
    page.keyboard.press("Enter")
    page.get_by_label("Layer").select_option("Chemical")
    settled(page, "colony at t = 0.03, A = 40, chi = 0.99, decay = 3, mu = 1.5")
    expect(page).to_have_url(f"{server.url}/?model=colony&t=0.03&A=40&chi=0.99&decay=3&mu=1.5&chemical=1")

    at, rows = {"A": 40, "chi": 0.99, "decay": 3, "mu": 1.5}, table(page, "chemical.csv")[::97]
    assert_allclose(rows["chemical"], colony.chemical(np.c_[rows["x"], rows["y"]], 0.03, **at), rtol=1e-3, atol=1e-4)
    summary = colony.summary([0, 0.04], **at)
    told = re.findall(r"from (\S+) to ([^,]+)", page.get_attribute("#history", "aria-label"))
    assert_allclose(np.float64(told), [summary.peak, np.trace(summary.covariance, axis1=1, axis2=2) ** 0.5], rtol=0.005)


def test_a_core_narrower_than_a_pixel_shows_its_mass_until_zooming_resolves_it(page, server):
    disk = surrogate.load("disk")
    page.goto(f"{server.url}/?model=disk&t=0.11&particles=0")
    settled(page, "disk at t = 0.11")
    rows = table(page, "density.csv")
    assert rows["mass"].sum() == pytest.approx(disk.mass, rel=0.01)
    assert (pixels(page).sum(axis=-1) > 0.6).mean() > 0.1  # The halo is to be seen.
    core = disk.summary(0.11, radii=[0.01]).mass_inside[0] / disk.mass
    for keys in ("++", "+", "+", "+++"):
        (share,) = re.findall(r"core holds (\d+)%", page.get_attribute("#plot", "aria-label"))
        assert int(share) == pytest.approx(100 * core, abs=3)
        page.locator("#plot").press_sequentially(keys)
        settled(page, "disk at t = 0.11")
    assert "core" not in page.get_attribute("#plot", "aria-label")
    assert table(page, "density.csv")["density"].max() == pytest.approx(disk.summary(0.11).peak, rel=0.1)


def test_deep_in_a_core_the_map_and_its_labels_are_still_to_be_seen(page, server):
    page.add_init_script(LABELS)
    page.goto(f"{server.url}/?model=disk&t=0.12&paths=1&view=0.001,-0.001,1024")
    settled(page, "disk at t = 0.12")
    assert "\N{MINUS SIGN}0.002" in [label["text"] for label in page.evaluate("plot.labels")]
    assert_legible(page)
    expect(page.locator("#legend")).to_contain_text("zoom out for their paths")
    dotted = pixels(page)
    page.get_by_label("Particles").uncheck()
    settled(page, "disk at t = 0.12")
    assert 0 < (abs(dotted - pixels(page)).max(axis=-1) > 0.1).mean() < 0.03


def test_the_badge_is_green_only_before_blow_up_which_the_curves_mark(page, server):
    disk = surrogate.load("disk")
    page.goto(f"{server.url}/?model=disk&t=0.06")
    settled(page, "disk at t = 0.06")
    assert badge(page).argmax() == 1
    (marked,) = map(float, re.findall(r"blow-up by t = (\S+)", page.inner_text("#key")))
    assert ["past blow-up" in str(disk.assess(t).warnings) for t in (marked - 3e-4, marked + 3e-4)] == [False, True]

    page.locator("#t-slider").press("End")
    settled(page, "disk at t = 0.12")
    assert badge(page).argmax() == 0
    expect(page.get_by_text("Past blow-up", exact=True)).to_be_visible()
    expect(page.locator("#warnings li")).to_have_text(disk.assess(0.12).warnings)


def test_a_large_error_is_written_across_the_map(page, server):
    def rough(route):
        answer = route.fetch()
        route.fulfill(response=answer, headers=answer.headers | {"x-expected-error": "0.2"})

    page.goto(server.url)
    settled(page, "shear at t = 0.02, A = 100")
    expect(page.locator("#banner")).to_be_hidden()
    light = badge(page)
    page.route("**/histogram", rough)
    page.locator("#t-slider").fill("100")
    expect(page.locator("#banner")).to_have_text("Rough: about 20% of the mass is misplaced")
    settled(page, "shear at t = 0.01, A = 100")
    assert badge(page).sum() < light.sum() / 2


def test_a_late_or_refused_answer_greys_out_the_last_one(page, server, until):
    def shown_as(reason):
        expect(page.locator("#outdated")).to_have_text(reason)
        for part in ("#plot", "#assessment", "#snippet"):
            expect(page.locator(part)).to_have_css("opacity", "0.3" if reason else "1")
        expect(page.locator("#table")).to_be_enabled(enabled=not reason)

    page.goto(server.url)
    settled(page, "shear at t = 0.02, A = 100")
    held = []
    page.route("**/histogram", lambda route: route.continue_() if held else held.append(route))
    page.locator("#t-slider").fill("100")
    shown_as("Updating…")
    until(lambda: page.title() and held)
    held[0].continue_()
    shown_as("")
    page.locator("#t").fill("7")
    page.keyboard.press("Enter")
    shown_as("No answer to this query")


def test_the_arrows_of_a_number_field_suit_its_range(page, server):
    page.goto(f"{server.url}/?model=colony&t=0.03&A=40&chi=0")
    for field, key in [("t", "Up"), ("parameter-A", "Up"), ("parameter-chi", "Down"), ("parameter-mu", "Down")]:
        page.locator(f"#{field}").press(f"Arrow{key}")
    settled(page, "colony at t = 0.0302, A = 41, chi = 0, mu = 0.98")


def test_zooming_keeps_the_point_under_the_pointer_and_dragging_carries_it(page, server):
    page.goto(server.url)
    settled(page, "shear at t = 0.02, A = 100")
    held, corner = probed(page, 0.55, 0.58), probed(page, 0.2, 0.2)
    probed(page, 0.55, 0.58)
    page.mouse.wheel(0, -600)
    page.wait_for_url(re.compile(r"&view=[-\d.]+,[-\d.]+,4$"))
    zoomed = page.url
    page.mouse.down()
    probed(page, 0.4, 0.4)
    page.mouse.up()
    page.wait_for_url(lambda url: url != zoomed)  # The URL follows a gesture only after a moment's rest.
    page.reload()
    settled(page, "shear at t = 0.02, A = 100")
    assert probed(page, 0.4, 0.4) == pytest.approx(held, rel=0.05, abs=0.01)
    page.get_by_role("button", name="Reset view").click()
    settled(page, "shear at t = 0.02, A = 100")
    assert probed(page, 0.2, 0.2) == corner


def test_particles_have_one_colour_on_a_peak_and_off_it(page, server):
    page.goto(f"{server.url}/?model=two-disks-far&t=0.12")
    settled(page, "two-disks-far at t = 0.12")
    dotted = pixels(page)
    page.get_by_label("Particles").uncheck()
    settled(page, "two-disks-far at t = 0.12")
    bare = pixels(page)
    for ground in (bare[..., 0] > 0.7, bare[..., 0] < 0.3):
        assert (dotted - bare)[ground][:, 2].max() > 0.3  # Their blue shows on both.


def test_beyond_the_tolerance_the_solvers_answer_is_drawn_or_else_none(page, server, shear):
    page.goto(f"{server.url}/?t=0.02&A=600&particles=0")
    settled(page, "shear at t = 0.02, A = 600")
    expect(page.locator("#solved")).to_be_visible()
    rows = table(page, "density.csv")
    true = shear.solver().density(np.c_[rows["x"], rows["y"]], 0.02, 600)
    assert abs(rows["density"] - true).sum() / true.sum() / 2 < 0.01
    page.locator("#parameter-A").fill("50")
    page.keyboard.press("Enter")
    settled(page, "shear at t = 0.02, A = 50")
    expect(page.locator("#solved")).to_be_hidden()

    refusal = {"error": {"type": "Unresolved", "message": "the budget ran out"}}
    page.route("**/histogram", lambda route: route.fulfill(status=422, json=refusal))
    page.locator("#t-slider").fill("100")
    expect(page.locator("#outdated")).to_have_text("No answer is within the tolerance")
    expect(page.locator("#table")).to_be_disabled()


def test_a_trained_system_has_a_layer_and_a_kymograph_for_each_part(page, server):
    model = surrogate.load("invasion")
    page.goto(f"{server.url}/?model=invasion&t=3")
    settled(page, "invasion at t = 3")
    assert table(page, "tumour.csv")["mass"].sum() == pytest.approx(model.population(3), rel=0.01)
    page.get_by_label("Layer").select_option("matrix")
    rows = table(page, "matrix.csv")[::41]
    assert_allclose(rows["chemical"], model.chemical(np.c_[rows["x"], rows["y"]], 3, of="matrix"), atol=1e-4)
    assert downloaded(page, "fields.onnx").path().read_bytes() == (model.path / "fields.onnx").read_bytes()
    page.get_by_label("Kymograph").check()
    assert table(page, "matrix-kymograph.csv").dtype.names == ("t", "r", "chemical")
    expect(page.locator("#key")).to_contain_text("tumour")


def test_a_problem_file_is_solved_as_it_is_explored(page, pond_server, pond):
    page.goto(f"{pond_server.url}/?growth=1&plot-as=profiles")
    expect(page.locator("#solved")).to_be_visible()
    rows = table(page, "algae-profiles.csv")
    last = rows[rows["t"] == rows["t"].max()]
    assert_allclose(last["density"], pond.density(last["x"][:, None], last["t"][0], growth=1, of="algae"), rtol=1e-4)
    expect(page.locator("#key li")).to_have_text(list(pond.cells))


def test_states_that_pass_during_a_request_are_never_asked_for(page, server, until):
    page.goto(server.url)
    settled(page, "shear at t = 0.02, A = 100")
    asked, held = [], []
    page.on("request", lambda sent: sent.url.endswith("/histogram") and asked.append(sent.post_data_json["t"]))
    page.route("**/histogram", lambda route: route.continue_() if held else held.append(route))
    for position in range(10, 101, 10):
        page.locator("#t-slider").fill(str(position))
    until(lambda: page.title() and held)  # Playwright delivers events only while it is called.
    held[0].continue_()
    settled(page, "shear at t = 0.01, A = 100")
    assert set(asked) == {0.001, 0.01}


def test_a_3d_model_is_projected(page, server):
    page.goto(server.url)
    page.get_by_label("Model").select_option("ball")
    expect(page.locator("#parameters")).to_be_hidden()
    page.get_by_label("Look along").select_option("x")
    page.locator("#t-slider").fill("0")
    settled(page, "ball at t = 0")
    y, z, value = probed(page, 0.52, 0.6)
    assert value == pytest.approx(18 * 2 * np.sqrt(1 - y**2 - z**2), rel=0.1)  # the density times the chord
    assert page.inner_text("#probe").startswith("y = ")


@pytest.mark.parametrize("paths", [False, True])
def test_the_link_the_code_and_the_files_give_what_is_drawn(page, server, shear, tmp_path, monkeypatch, paths):
    page.goto(f"{server.url}/?t=0.01&A=150&view=1,0,2")
    page.get_by_label("Layer").select_option("Chemical" if paths else "Density")
    page.get_by_label("Paths").set_checked(paths)
    settled(page, "shear at t = 0.01, A = 150")
    if paths:
        rows = table(page, "paths.csv").reshape(400, -1).T
        drawn = {"paths": shear.paths(400, rows["t"][:, 0], A=150, seed=0)}
        assert_array_equal(np.float32(np.dstack([rows["x"], rows["y"]])), drawn["paths"])
        drawn["chemical"] = table(page, "chemical.csv")["chemical"]
    else:
        drawn = {"particles": shear.sample(2000, t=0.01, A=150, seed=0)}
        assert_array_equal(np.load(downloaded(page, "particles.npy").path()), drawn["particles"])
        rows = table(page, "density.csv")
        assert_allclose(rows["density"], shear.density(np.c_[rows["x"], rows["y"]], t=0.01, A=150), atol=0.01)
        drawn["mass"] = rows["mass"]
    assert downloaded(page, "log_density.onnx").path().read_bytes() == (shear.path / "log_density.onnx").read_bytes()

    before = picture(page)
    page.goto(copied(page, "Link"))
    settled(page, "shear at t = 0.01, A = 150")
    assert picture(page) == before

    monkeypatch.setenv("no_proxy", "*")
    exec(copied(page, "Python"), names := {})
    names["client"].close()
    for name, expected in drawn.items():
        assert_allclose(names[name].ravel(), expected.ravel(), rtol=1e-6, atol=1e-30)
    if not shutil.which("curl"):
        pytest.skip("needs curl")
    subprocess.run(copied(page, "curl"), shell=True, cwd=tmp_path, check=True)
    for name in drawn:
        assert_array_equal(json.loads((tmp_path / f"{name}.json").read_text())[name], names[name])


def test_errors_are_shown_in_words_and_it_recovers(page, server):
    page.goto(f"{server.url}/?t=7")
    expect(page.get_by_role("alert")).to_contain_text("t = 7.0 is outside the allowed range")
    page.route("**/histogram", lambda route: route.abort())
    page.locator("#t-slider").fill("100")
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    page.unroute("**/histogram")
    settled(page, "shear at t = 0.01, A = 100")
    expect(page.get_by_role("alert")).to_be_hidden()


def test_text_from_the_url_or_a_bundle_stays_text(page, server):
    listing = server.get("/models").json()
    listing["models"][0]["problem"]["description"] = "<b>bold</b>"
    page.route("**/models", lambda route: route.fulfill(json=listing))
    page.goto(f"{server.url}/?model=<i>slanted</i>")
    expect(page.locator("#about")).to_contain_text("“<i>slanted</i>” is not served here. <b>bold</b>")


@pytest.mark.parametrize(("width", "height"), [(390, 720), (720, 390)])
def test_on_a_phone_the_map_stays_in_sight_of_every_slider(page, server, width, height):
    page.set_viewport_size({"width": width, "height": height})
    page.goto(f"{server.url}/?model=colony")
    settled(page, "colony at t = 0.04, A = 100")
    sliders = page.locator("#parameters [type=range]").all()
    for slider in [*sliders, sliders[0]]:
        slider.hover()  # which fails if the map covers it
        expect(page.locator("#plot")).to_be_in_viewport(ratio=0.95)


def test_a_narrow_screen_shows_the_warning_the_plot_and_the_sliders_together(page, server):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{server.url}/?A=150")
    settled(page, "shear at t = 0.02, A = 150")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.locator("#parameter-A-slider").scroll_into_view_if_needed()
    for part in ("#warnings", "#plot", "#t-slider"):
        expect(page.locator(part)).to_be_in_viewport()

    dotted = pixels(page)
    page.get_by_label("Particles").uncheck()
    settled(page, "shear at t = 0.02, A = 150")
    bare = pixels(page)
    assert (abs(dotted - bare).max(axis=-1) > 0.2)[bare[..., 0] > 0.5].mean() < 0.35  # They do not bury the density.


def test_it_asks_for_the_token(page, guarded):
    page.goto(guarded.url)
    for token, outcome in [("wrong", "refused this token"), (guarded.token, "shear at t = 0.02")]:
        page.get_by_label("token").fill(token)
        page.keyboard.press("Enter")
        expect(page.get_by_text(outcome)).to_be_visible()
    settled(page, "shear at t = 0.02, A = 100")
    expect(page.locator("#snippet")).to_contain_text("Bearer $SURROGATE_TOKEN")
    assert 'token=os.environ["SURROGATE_TOKEN"]' in copied(page, "Python")
    assert guarded.token not in page.url + page.content()


def test_every_example_of_the_api_reference_works_as_it_stands(page, server):
    page.goto(f"{server.url}/docs")
    paths = server.get("/openapi.json").json()["paths"]
    expect(page.locator(".opblock")).to_have_count(len(paths))
    for path in paths:
        block = page.locator(f'.opblock:has([data-path="{path}"])')
        # A real click would first wait for each panel to stop sliding.
        block.locator(".opblock-summary-control").dispatch_event("click")
        block.locator(".try-out__btn").dispatch_event("click")
        with page.expect_response(server.url + path.format(name="shear", graph="sample.onnx")) as response:
            block.locator(".execute").dispatch_event("click")
        assert response.value.status == 200, path
        block.locator(".opblock-summary-control").dispatch_event("click")


def opened(page, server, model, more=""):
    page.goto(f"{server.url}/?model={model.name}&t=0.015&particles=0{more}")
    expect(page.locator("#shown")).to_contain_text(f"{model.name} at t = 0.015")
    expect(page.locator("#plot")).to_have_attribute("aria-busy", "false")
    expect(page.locator("#error")).to_be_hidden()
    return {name: each.range[1] if each.default is None else each.default for name, each in model.parameters.items()}


def test_the_map_of_any_domain_holds_the_mass_once(page, general_server, general):
    opened(page, general_server, general)
    rows = table(page, "density.csv")
    inside = np.ones(len(rows), bool)
    for name, axis in zip("xy", general.problem.axes, strict=False):
        inside &= (axis.kind != "periodic") | ((axis.low < rows[name]) & (rows[name] < axis.high))
    assert rows["mass"][inside].sum() == pytest.approx(general.mass, rel=0.03)
    page.get_by_label("Particles").check()
    page.get_by_label("Paths").check()
    page.get_by_label("Layer").select_option("Chemical")
    expect(page.locator("#table")).to_have_text("chemical.csv")
    expect(page.locator("#cells")).to_have_text("paths.csv")
    assert pixels(page).std() > 0.05


def test_walls_are_drawn_where_the_chemical_ends(page, general_server, random_bundle):
    opened(page, general_server, surrogate.load(random_bundle("walls")), "&chemical=1")
    rows = table(page, "chemical.csv")
    is_inside = (rows["x"] >= -1.1) & (rows["x"] <= 1.3) & (rows["y"] >= -1) & (rows["y"] <= 0.7)
    assert_array_equal(np.isfinite(rows["chemical"]), is_inside)
    white, width = (pixels(page) > 0.9).all(-1), page.locator("#plot").bounding_box()["width"]
    columns = np.flatnonzero(white.mean(0) > 0.5)[[0, -1]]
    for column, inwards, wall in zip(columns, (4, -4), (-1.1, 1.3), strict=True):
        assert probed(page, (50 + column + inwards) / width, 0.5)[0] == pytest.approx(wall, abs=0.04)


def test_a_line_is_a_curve_that_can_be_probed(page, general_server, random_bundle):
    model = surrogate.load(random_bundle("line"))
    values = opened(page, general_server, model)
    x, value = probed(page, 0.5, 0.5)
    assert value == pytest.approx(model.density([x], 0.015, **values), rel=0.02)


def test_the_time_axis_marks_the_collapse_and_leads_to_it(page, server):
    time = surrogate.load("aggregate").collapse_time(A=30)
    page.goto(f"{server.url}/?model=aggregate&t=0.02&A=30")
    settled(page, "aggregate at t = 0.02, A = 30")
    (marked,) = map(float, re.findall(r"collapse at t = ([\d.]+)", page.inner_text("#key")))
    assert marked == pytest.approx(time, rel=5e-3)
    mark, slider = (page.locator(name).bounding_box() for name in ("#collapse", "#t-slider"))
    edges = (np.array([0, mark["width"]]) + mark["x"] - slider["x"] - 9) / (slider["width"] - 18)
    assert abs(edges - time / 0.2).min() < 0.01

    page.get_by_role("button", name="Go to the collapse").click()
    assert float(page.input_value("#t")) == pytest.approx(time, rel=1e-3)
    page.fill("#parameter-chi", "0.6")
    page.press("#parameter-chi", "Enter")
    expect(page.locator("#shown")).to_contain_text("chi = 0.6")
    expect(page.locator("#plot")).to_have_attribute("aria-busy", "false")
    expect(page.locator("#collapse")).to_be_hidden()
    expect(page.get_by_text("no collapse by t = 0.2")).to_be_visible()


def test_the_collapse_and_the_curves_follow_a_parameter_during_play(page, server):
    aggregate = surrogate.load("aggregate")
    page.goto(f"{server.url}/?model=aggregate&t=0.002&A=30&particles=0")
    settled(page, "aggregate at t = 0.002, A = 30")
    expect(page.locator("#collapse")).to_have_text(f"collapse at {aggregate.collapse_time(30):.3g}")
    page.evaluate("requestAnimationFrame = (draw => step => draw(now => step(now / 100)))(requestAnimationFrame); 0")
    page.get_by_role("button", name="Play").click()  # It now takes minutes.
    page.locator("#parameter-A").fill("10")
    page.keyboard.press("Enter")
    expect(page.locator("#collapse")).to_have_text(f"collapse at {aggregate.collapse_time(10):.3g}")
    peak = re.search(r"peak density goes from \S+ to ([^,]+)", page.get_attribute("#history", "aria-label"))[1]
    assert float(peak) == pytest.approx(aggregate.summary(0.2, 10).peak, rel=0.005)
    expect(page.locator("#play")).to_have_text("Pause")


def test_zooming_closes_in_on_the_core_under_the_chemical_too(page, server):
    page.goto(f"{server.url}/?model=aggregate&t=0.2&A=30&chemical=1&particles=0")
    for _ in range(3):
        settled(page, "aggregate at t = 0.2, A = 30")
        page.get_by_role("button", name="Zoom in").click()
    page.wait_for_url(re.compile(r"view=.*,8$"))
    centre = np.float64(page.url.partition("view=")[2].split(",")[:2])
    assert_allclose(centre, surrogate.load("aggregate").summary(0.2, 30).peak_position, atol=0.02)


@pytest.mark.parametrize(
    ("width", "state"), [(320, "disk&t=0.12&view=1.2,-1.1,1"), (375, "aggregate&t=0.1&A=30&chi=1.02&width=2.05")]
)
def test_on_a_phone_no_label_is_cut_off_or_overlaps_and_every_warning_shows(page, server, width, state):
    page.add_init_script(LABELS)
    page.set_viewport_size({"width": width, "height": 720})
    page.goto(f"{server.url}/?model={state}&particles=0")
    expect(page.locator("#key")).to_contain_text("collapse at t")
    expect(page.locator("#plot")).to_have_attribute("aria-busy", "false")
    assert_legible(page)
    (core,) = (box for box in page.evaluate("plot.labels") if "of the mass" in box["text"])
    assert core["left"] > 48 and core["top"] > 22  # It is not clipped by the axes.
    assert core["right"] < page.locator("#plot").bounding_box()["width"] - 70
    warnings = page.locator("#warnings li").all()
    assert len(warnings) >= (2 if "aggregate" in state else 1)
    for warning in warnings:
        expect(warning).to_be_in_viewport(ratio=0.99)


def test_parameters_are_labelled_by_their_descriptions(page, server):
    page.goto(f"{server.url}/?model=chamber&particles=0")
    for name in ("gradient", "x0", "y0"):
        description = surrogate.load("chamber").parameters[name].description
        assert description
        expect(page.locator(f"label[for=parameter-{name}]")).to_have_text(f"{description} {name}", ignore_case=True)


def test_the_view_follows_the_core_until_it_is_panned(page, server):
    aggregate = surrogate.load("aggregate")

    def middle():
        found = table(page, "density.csv")
        return [(found[axis].min() + found[axis].max()) / 2 for axis in "xy"], np.ptp(found["x"])

    page.goto(f"{server.url}/?model=aggregate&t=0.12&A=30")
    settled(page, "aggregate at t = 0.12, A = 30")
    page.get_by_label("Follow the core").check()
    page.locator("#t-slider").press("End")
    settled(page, "aggregate at t = 0.2, A = 30")
    place, width = middle()
    assert_allclose(place, aggregate.summary(0.2, 30).peak_position, atol=1e-3)

    page.get_by_role("button", name="Zoom in").click()
    page.wait_for_url(re.compile("follow=1.*view="))
    page.reload()
    settled(page, "aggregate at t = 0.2, A = 30")
    assert middle() == (pytest.approx(place, abs=1e-3), pytest.approx(width / 2, rel=0.01))

    page.locator("#plot").press("ArrowLeft")
    expect(page.get_by_label("Follow the core")).not_to_be_checked()
    settled(page, "aggregate at t = 0.2, A = 30")
    assert place[0] - width < middle()[0][0] < place[0] - 1e-3
