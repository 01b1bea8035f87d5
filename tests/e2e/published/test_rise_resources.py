"""RISE's resources, method by method, as the paper's tables have them."""

import io
import shutil
import zipfile
from xml.etree import ElementTree

import pytest
from tests.e2e.lab import archive

XML, ZIP = {"Content-Type": "text/xml"}, {"Content-Type": "application/zip"}


def configuration(until="00:00:10:000", more=""):
    files = '<Files><File ftype="ma">queue.ma</File></Files>'
    return f"<ConfigFramework>{files}\n<Options><TimeOp>{until}</TimeOp></Options>\n{more}</ConfigFramework>"


class Framework:
    def __init__(self, broker, path="admin/DCDpp/Shop"):
        self.broker, self.path = broker, path

    def call(self, method, resource="", data=None, headers=XML, **options):
        url = f"{self.broker.url}/cdpp/sim/workspaces/{self.path}{resource}"
        return self.broker.http.request(method, url, data=data, headers=headers, **options)

    def code(self, *arguments, **options):
        return self.call(*arguments, **options).status_code

    def refusal(self, *arguments, **options):
        response = self.call(*arguments, **options)
        return response.status_code, ElementTree.fromstring(response.content).text

    def status(self, resource=""):
        return ElementTree.fromstring(self.call("GET", f"{resource}?sim=status").content).findtext("Status")

    def run(self, expected="DONE"):
        assert self.code("PUT", "/simulation") == 202
        self.broker.workspace.wait_until(lambda: self.status() not in ("INIT", "RUNNING", "STOPPING"))
        assert self.status() == expected, self.call("GET", "?sim=status").text

    def results(self):
        return zipfile.ZipFile(io.BytesIO(self.call("GET", "/results").content))


@pytest.fixture
def queue(root):
    return (root / "examples/queue/queue.ma").read_text()


@pytest.fixture
def shop(serve, queue):
    shop = Framework(serve())
    assert shop.code("PUT", data=configuration()) == 201
    assert shop.code("POST", "?zdir=models/shop", archive({"Models\\Shop/queue.ma": queue, "x.ma": ""}), ZIP) == 200
    return shop


def test_a_framework_from_its_creation_to_its_removal(shop, workspace, root, validate):
    assert shop.code("PUT", data=configuration("00:00:20:000")) == 200
    assert (shop.status(), shop.status("/simulation")) == ("IDLE", "IDLE")
    assert [shop.code(method, "/simulation") for method in ("GET", "POST", "DELETE")] == [404] * 3
    assert [shop.code(method, "/results") for method in ("GET", "DELETE", "PUT", "POST")] == [404, 404, 501, 501]
    assert (shop.code("PATCH"), shop.code("GET", "/other")) == (501, 404)
    assert "<TimeOp>00:00:20:000</TimeOp>" in shop.call("GET", "?fmt=xml").text

    shop.run()
    local = workspace.run(root / "examples/queue/queue.ma", "--until", "20", "--trace")
    results = shop.results()
    assert {"queue.out", "queue.log", "events.csv", "summary.json"} <= set(results.namelist())
    for name in ("queue.out", "queue.log", "events.csv"):
        assert results.read(name) == (local.out / name).read_bytes()
    assert shop.code("GET", "/simulation") == 404
    listing = Framework(shop.broker, "admin").call("GET")
    assert '<Framework Service="dcdpp">shop</Framework>' in listing.text
    for response in (listing, shop.call("GET"), shop.call("GET", "?sim=status"), shop.call("PATCH")):
        validate("rise", response.text)

    assert (shop.code("DELETE", "/results"), shop.code("GET", "/results")) == (200, 404)
    assert (shop.code("DELETE"), shop.code("GET"), shop.code("DELETE"), shop.code("PUT", "/simulation")) == (
        200,
        404,
        404,
        404,
    )
    assert workspace.devsbridge("sessions", "list", "--json", env=shop.broker.env).stdout.strip() == "[]"


def test_a_run_without_end_is_alive_until_it_is_aborted(shop):
    shop.run()
    assert shop.code("PUT", data=configuration("null")) == 200
    assert shop.code("PUT", "/simulation", "a dummy") == 202
    shop.broker.workspace.wait_until(lambda: shop.status() == "RUNNING")
    assert ElementTree.fromstring(shop.call("GET", "/simulation").content).text == "ALIVE"
    assert shop.code("GET", "/results") == 404
    assert [shop.code("PUT"), shop.code("POST", headers=ZIP), shop.code("PUT", "/simulation")] == [403] * 3
    assert shop.refusal("POST", "/simulation", "<RISE/>") == (400, "this simulation has no links to other domains")
    assert (shop.code("DELETE", "/simulation"), shop.status(), shop.code("GET", "/results")) == (200, "ABORTED", 404)


def test_a_model_that_cannot_be_read_or_that_fails_gives_error_with_the_reason(shop, queue, root):
    assert shop.code("POST", data=archive({"queue.ma": queue.replace("in@buffer", "in@bufer")}), headers=ZIP) == 200
    code, reason = shop.refusal("PUT", "/simulation")
    assert (code, reason.startswith("queue.ma:31: "), shop.status()) == (400, True, "ERROR"), reason
    faulty = (root / "adapters/cdpp/src/conformance/faulty.ma").read_text()
    assert shop.code("POST", data=archive({"queue.ma": faulty}), headers=ZIP) == 200
    shop.run("ERROR")
    assert "no rule of" in shop.call("GET", "?sim=status").text


def test_a_framework_and_its_results_outlast_the_broker(shop):
    shop.run()
    shop.broker.kill()
    shop.broker.start("127.0.0.1:0")
    assert shop.status() == "DONE"
    assert shop.results().read("queue.out").decode().splitlines()[0] == "00:00:03:500:0 finished      1.00000"


def test_a_framework_can_hold_a_model_of_any_engine(serve):
    echo = Framework(serve(), "admin/python/echo")
    echo.broker.start_worker("python")
    domain = '<Engine>python</Engine><Source>conformance:echo</Source><Params><Param Name="delay">2</Param></Params>'
    text = f'<ConfigFramework><Files><File ftype="ev">a.ev</File></Files><Domain>{domain}</Domain></ConfigFramework>'
    assert echo.code("PUT", data=text.encode("utf-16")) == 201
    assert echo.code("POST", data=archive({"a.ev": '1 top.string "Hi"'}), headers=ZIP) == 200
    echo.run()
    assert echo.results().read("events.csv").decode().splitlines()[1:] == ['3,0,top,string,"""Hi"""']


def test_a_caller_needs_a_password_and_a_place_in_the_workspace(shop):
    stranger = shop.call("GET", auth=lambda request: request)
    assert (stranger.status_code, stranger.headers["WWW-Authenticate"]) == (401, 'Basic realm="devsbridge"')
    assert shop.code("GET", auth=("admin", "wrong")) == 401
    user, viewer = shop.broker.add_user("lab", "user"), shop.broker.add_user("guest", "viewer")
    assert (shop.code("GET", auth=user), shop.code("PUT", "/simulation", auth=user)) == (403, 403)
    assert Framework(shop.broker, "Lab/dcdpp/shop").code("PUT", auth=user) == 201
    assert Framework(shop.broker, "guest/dcdpp/shop").code("PUT", auth=viewer) == 403
    assert shop.broker.http.get(f"{shop.broker.url}/cdpp/sim/peers/guess/simulation").status_code == 404


def test_a_faulty_request_is_refused_with_its_line_and_changes_nothing(shop):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    assert (shop.code("PUT", data=configuration(), headers=form), shop.code("POST", data="x")) == (415, 415)
    assert shop.refusal("PUT", data=configuration("<soon>")) == (
        400,
        "line 2: `TimeOp` is closed here, but `soon` from line 2 is still open",
    )
    assert shop.refusal("PUT", data="<RISE/>") == (400, "line 1: expected `ConfigFramework`, and found `RISE`")
    links = "<RISE><Domains><Main><URI>http://127.0.0.1:9/other</URI></Main></Domains></RISE>"
    assert shop.refusal("PUT", data=configuration(more=links))[1].startswith("line 3: none of the domains is this")
    entity = '<!DOCTYPE a [<!ENTITY e SYSTEM "queue.ma">]>' + configuration("&e;")
    assert shop.refusal("PUT", data=entity) == (400, "line 1: a DOCTYPE is not allowed; remove it")
    assert Framework(shop.broker, "admin/dcdpp/a%2F..%2Fb").code("PUT") == 400
    shop.run()


def test_no_zip_or_listed_file_leaves_its_folder_or_explodes(serve, workspace, queue):
    shop = Framework(serve("--max-unpacked-size", "1MiB", "--max-upload-size", "100kB"))
    assert shop.code("PUT") == 201
    for query, upload, cause in [
        ("", archive({"../out.ma": ""}), "cannot name a model file"),
        ("?zdir=a", archive({"a/../../out.ma": ""}), "cannot name a model file"),
        ("?zdir=b", archive({"a/queue.ma": ""}), 'no files in the folder "b"'),
        ("", archive({"big": bytes(50 << 20)}), "--max-unpacked-size"),
        ("", bytes(200_000), "at most 100000 bytes"),
        ("", b"not a zip", "cannot unpack"),
    ]:
        code, reason = shop.refusal("POST", query, upload, ZIP)
        assert (code, cause in reason) == (400, True), reason
    outside = workspace.write("outside.ma", queue)
    assert shop.code("POST", data=archive({"queue.ma": queue}), headers=ZIP) == 200
    for files in (f'<File ftype="ma">{outside}</File>', f'<File ftype="ev">{"../" * 6}outside.ma</File>'):
        assert shop.code("PUT", data=f"<ConfigFramework><Files>{files}</Files></ConfigFramework>") == 200
        code, reason = shop.refusal("PUT", "/simulation")
        assert (code, "outside the model's folder" in reason or "no `.` or `..`" in reason) == (400, True), reason


def test_a_zip_of_the_models_folder_gets_a_hint(serve, queue):
    shop = Framework(serve())
    assert shop.code("PUT", data=configuration()) == 201
    from_macos = archive({"shop/queue.ma": queue, "__MACOSX/shop/._queue.ma": b"\0\5\x16\7"})
    assert shop.code("POST", data=from_macos, headers=ZIP) == 200
    code, reason = shop.refusal("PUT", "/simulation")
    assert (code, 'All files are in the folder "shop"' in reason) == (400, True), reason
    assert shop.code("POST", "?zdir=shop", from_macos, ZIP) == 200
    shop.run()


def test_the_broker_calls_only_the_hosts_that_are_allowed(serve, workspace, queue):
    shop = Framework(serve("--allow-peer", "127.0.0.1:1"))
    own, other = f"{shop.broker.url}/cdpp/sim/workspaces/admin/dcdpp/shop", "http://127.0.0.1:9/f"
    link = f"<Link><From><Port>finished</Port><URI>{own}</URI></From><TO><Port>x</Port><URI>{other}</URI></TO></Link>"
    for main in (own, other):
        links = f"<RISE><Domains><Main><URI>{main}</URI></Main><Links>{link}</Links></Domains></RISE>"
        assert shop.call("PUT", data=configuration(more=links)).ok
        assert shop.code("POST", data=archive({"queue.ma": queue}), headers=ZIP) == 200
        assert "--allow-peer 127.0.0.1:9" in shop.refusal("PUT", "/simulation")[1]
    workspace.write("a.toml", f'[domains.a]\nengine = "soap"\nmodel = "{other}"\n')
    result = workspace.run("a.toml", "--broker", shop.broker.url, env=shop.broker.env)
    assert (result.code, "a.toml:3: the broker may not call" in result.stderr) == (2, True), result.stderr


def test_the_real_files_run_as_their_clients_send_them(serve, samples):
    broker = serve()
    for file, model in [
        ("stockgames-fire", "fire"),
        ("lopez-life-port", "life-neighbor-ports"),
        ("lopez-life-val", "life-state-variables"),
    ]:
        framework, folder = Framework(broker, f"admin/dcdpp/{file}"), samples / "cdpp/models" / model
        assert framework.code("PUT", data=(samples / "rise" / f"{file}.xml").read_bytes()) == 201
        files = {f"m/{path.name}": path.read_bytes() for path in folder.iterdir()}
        assert framework.code("POST", "?zdir=m", archive(files), ZIP) == 200
        framework.run()
        log = framework.results().read(f"{model.split('-')[0]}.log").decode()
        assert (" / X / " in log) == (model == "fire")
        if model == "fire":
            assert log.count(" / Y / ") == len((folder / "expected.csv").read_text().splitlines()) - 1


def test_the_curl_script_in_the_docs_runs_a_whole_experiment(serve, workspace, root):
    shutil.copytree(root / "examples/fire", workspace.path / "examples/fire")
    script = (root / "docs/rise.md").read_text().split("```sh\n")[1].split("```")[0]
    result = workspace.finish(workspace.start("sh", "-ec", script, env={**serve().env, "no_proxy": "*"}))
    assert (result.code, "<Status>DONE</Status>" in result.stdout) == (0, True), result.stdout + result.stderr
    local = workspace.run("examples/fire/fire.xml", "--trace")
    assert (workspace.path / "results/fire.log").read_bytes() == (local.out / "fire.log").read_bytes()
