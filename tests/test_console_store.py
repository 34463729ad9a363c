"""The operator's pages: overview, disks, nodes and the ring."""

import re

from playwright.sync_api import expect

from harness import content, put_all, read


def test_the_overview_follows_a_disk_going_and_coming_back(lab, console):
    disks = lab.folders(6)
    node = lab.node(disks=disks)
    s3 = node.fill("photos", {"a": content(1, 100_000)})
    console.log_in(node)
    console.sees("Any 2 disks can fail", console.region("Safety"))
    console.click("Run scrub now")
    console.sees("nothing to mend")

    console.open("disks")
    console.click("Take offline", console.row(str(disks[0])))
    console.answer("Take offline")
    console.sees("Bring back")
    console.open("overview")
    console.sees("Any 1 more disk can fail", console.region("Safety"))
    console.sees("1 disk down")
    console.open("disks")
    console.click("Bring back")
    console.sees("Any 2 disks can fail")

    console.click("Add a disk")
    console.answer("Add", {"Folder or address": "relative"})
    console.sees("whole path", console.dialog)
    console.answer("Add", {"Folder or address": str(lab.path("added"))})
    console.click("Drain", console.row(str(disks[1])))
    console.answer("Drain and remove")
    console.sees("can be unplugged")
    assert str(disks[1]) not in [disk["address"] for disk in node.status()["disks"]]
    assert read(s3, "photos", "a") == content(1, 100_000)

    node.kill()
    console.sees("out of date")
    node.start()
    console.sees("Your login has ended")


def test_an_invited_node_joins_and_the_ring_shows_splits(lab, console):
    node = lab.node("--set", "range-items=8", disks=lab.daemons(3), peers=True)
    s3 = node.fill("photos", {})
    console.log_in(node)
    console.open("disks")
    console.click("Invite a node")
    ticket = console.dialog.get_by_role("textbox").inner_text().split()[-1]
    lab.node("--join", ticket, peers=True)
    expect(console.region("Nodes").locator("tbody tr")).to_have_count(2)

    console.open("ring")
    console.sees("1 range")
    put_all(s3, "photos", {f"é{n:02}": b"" for n in range(30)})
    console.sees("appeared", console.region("As it happens"))
    console.page.get_by_role("application").press("ArrowLeft")
    expect(console.page.locator("dd").first).to_have_text(re.compile("^photos/é"))

    console.open("disks")
    console.click("Remove", console.row("Node 2"))
    console.answer("Remove")
    console.sees("Node 2 is removed")


def test_every_page_fits_a_phone_and_names_its_controls(node, console):
    node.fill("phone", {"a-long-name-" * 12: b"x"})
    node.run("key", "create", "a-key")
    console.page.set_viewport_size({"width": 360, "height": 700})
    console.log_in(node)
    for page in [
        "overview",
        "buckets",
        "files",
        "settings",
        "keys",
        "disks",
        "ring",
        "volumes",
        "watch",
    ]:
        console.open(page, name="phone")
        expect(console.page.locator("main .card").first).to_be_visible()
        expect(console.page.locator(".loading")).to_have_count(0)
        expect(console.page.locator("main")).not_to_contain_text("cannot be shown")
        assert console.page.evaluate("document.documentElement.scrollWidth") <= 360, page
        tree = console.page.locator("body").aria_snapshot()
        assert not re.search(r"- (button|link|textbox|checkbox|combobox)$", tree, re.M), page


def test_the_theme_follows_the_system_until_it_is_chosen(node, console):
    light, dark = "rgb(246, 246, 250)", "rgb(16, 16, 25)"
    body = console.page.locator("body")
    console.log_in(node)
    expect(body).to_have_css("background-color", light)
    console.page.emulate_media(color_scheme="dark")
    expect(body).to_have_css("background-color", dark)
    console.click("Switch between light and dark")
    console.page.reload()
    expect(body).to_have_css("background-color", light)
