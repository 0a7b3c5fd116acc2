"""`flatloop watch`: its server, what it does at each save, and its page in a real browser."""

import http.client
import math
import os
import re
import signal
import subprocess
import sys
import threading

import pytest

from flatloop.report import Page
from flatloop.watch import watcher as watching
from flatloop.watch.server import Server
from support import invoke


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture
def server():
    with Server(0, Page("private")) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield running
        running.shutdown()


def ask(server, path="/", hosts=("localhost",), method="GET"):
    connection = http.client.HTTPConnection(*server.server_address, timeout=60)
    connection.putrequest(method, path, skip_host=True)
    for host in hosts:
        connection.putheader("Host", host)
    connection.endheaders()
    answer = connection.getresponse()
    return answer.status, b"private" in answer.read()


def test_it_listens_on_loopback_and_answers_only_to_its_own_name(server):
    address, port = server.socket.getsockname()
    assert address == "127.0.0.1"
    assert ask(server, hosts=[f"127.0.0.1:{port}"]) == ask(server) == (200, True)
    others = ["a.invalid"], ["localhost.a.invalid"], [f"127.0.0.1:{port}@a.invalid"]
    for hosts in (*others, [], ["localhost", "a.invalid"]):
        assert ask(server, hosts=hosts) == ask(server, "/?after=0", hosts) == (403, False)


def test_it_serves_nothing_but_its_page(server, decay, monkeypatch):
    monkeypatch.chdir(decay.parent)
    for path in ("/decay.yaml", f"/../{decay.parent.name}/decay.yaml", str(decay), "/plots.js"):
        assert ask(server, path) == (404, False)
    assert ask(server, method="POST") == (501, False)


def test_a_port_in_use_and_a_missing_file_are_named(server, decay):
    done = invoke("watch", decay, "--port", server.server_address[1])
    assert done.exit_code == 2 and "cannot listen on port" in done.stderr
    done = invoke("watch", decay.with_name("decoy.yaml"))
    assert done.exit_code == 2 and "Did you mean 'decay.yaml'?" in done.stderr


class NoBackground:
    def __init__(self, source):
        pass

    def finished(self):
        return []

    def stop(self):
        pass


@pytest.fixture
def watch(monkeypatch):
    """A watcher that is polled by hand. It gives the sections of the page by title."""
    monkeypatch.setattr(watching, "Background", NoBackground)

    def start(path, **options):
        pages = []
        request = watching.Request(path, {}, backend="python", **options)
        watcher = watching.Watcher(request, pages.append, lambda news: None)
        watcher.refresh()

        def poll():
            watcher.poll()
            return {section.title: section for section in pages[-1].sections}

        return poll

    return start


def final(sections):
    return sections["Plots"].items[0].series[-1].y[-1]


def test_each_of_its_files_is_watched(watch, write):
    inner = write("blocks: {}\noutputs: {y: 1}", "parts/inner.yaml")
    base = write("duration: 3 ms\nparams: {a: 10, b: 0}\ninputs: {u: {}}", "base.yaml")
    values = write("format: 1\nparams: {b: 100}", "values.yaml")
    inputs = write("t,u\n0,1000\n", "in.csv")
    text = "extends: base.yaml\nblocks: {i: {use: parts/inner.yaml}}\noutputs: {y: i.y + a + b + u}"
    poll = watch(write(text), params_files=[values], inputs=inputs)
    assert final(poll()) == 1111
    saves = [
        (inner, "y: 1", 1112),
        (base, "a: 1", 1122),
        (values, "b: 1", 1222),
        (inputs, ",1", 2222),
    ]
    for path, text, total in saves:
        edit(path, text, text.replace("1", "2"))
        assert final(poll()) == total
    assert poll()["Plots"] is poll()["Plots"]


def test_it_starts_with_errors_and_notices_a_file_that_was_missing(watch, write):
    poll = watch(write("duration: 3 ms\nblocks: {i: {use: later.yaml}}\noutputs: {y: i.y}"))
    assert "'later.yaml' is neither a file" in poll()[""].items[0].text
    later = write("outputs: {y: 5", "later.yaml")
    assert "not valid YAML" in poll()[""].items[0].text
    write("outputs: {y: 5}", "later.yaml")
    assert final(poll()) == 5 and not poll()[""].items
    later.rename(later.with_suffix(".old"))
    assert poll()["Plots"].badge == "out of date"
    later.with_suffix(".old").rename(later)
    assert poll()["Plots"].badge == ""


def test_a_save_overtakes_a_run_that_would_never_end(watch, write):
    path = write("duration: 1000 h\noutputs: {y: 1}")
    hint = threading.Timer(0.3, edit, (path, "1000 h", "2 ms"))
    hint.start()
    poll = watch(path)
    hint.join()
    assert final(poll()) == 1


def test_a_diagram_that_cannot_run_is_still_checked(watch, write):
    sections = watch(write("inputs: {u: {}}\noutputs: {y: u}"))()
    assert "no duration" in sections[""].items[0].text and sections["Checks"].badge == "checking…"


def test_the_page_follows_saves(browser, decay):
    decay.write_text(decay.read_text() + "checks: {gentle: {always: stim.current <= 50 mA}}\n")
    command = [sys.executable, "-m", "flatloop", "watch", decay, "--no-browser"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    checks = "document.querySelector('[data-key=Checks] .badge')?.textContent"
    try:
        browser.show(re.search(r"http://\S+", process.stdout.readline())[0])
        browser.until(f"{checks} == '1 passed' && document.querySelector('.drawing svg')")
        browser.find_element("css selector", "[data-key=Metrics] summary").click()
        browser.find_element("css selector", "[title='Zoom in']").click()

        edit(decay, "-rate*x", "-rat*x")
        error = browser.until("document.querySelector('pre.bad')?.textContent")
        assert "decay.yaml:4:" in error and "Did you mean 'rate'?" in error
        assert browser.ask(checks) == "not run" and browser.chart(0, "data.length") == 2

        edit(decay, "<= 50 mA", "<= 40 mA")
        edit(decay, "-rat*x", "-3*x")
        browser.until(f"{checks} == '1 failed'")
        assert browser.ask("document.querySelector('pre.bad')") is None
        _, ghost, line = browser.chart(0, "data")
        assert (ghost[1000], line[1000]) == pytest.approx((90 / math.e, 90 / math.e**3), rel=1e-5)
        assert browser.chart(0, "scales.x.min") == 0.5
        assert browser.ask("document.querySelector('[data-key=Metrics]').open") is False
    finally:
        process.send_signal(signal.SIGINT if os.name == "posix" else signal.SIGTERM)
        _, told = process.communicate(timeout=60)  # its pipes close only with its last helper
    assert process.returncode == 0 and "Traceback" not in told
    browser.until("document.querySelector('#status').textContent.startsWith('not connected')")
