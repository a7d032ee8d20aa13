// Keeps the live page up to date, and lets a report show one incident at a time.

const POLL_MS = 2000;
const PATIENCE_MS = 6000;
const drawings = new WeakMap();
let graph = JSON.parse(document.getElementById("graph")?.textContent ?? "null");
let graphKey = graph && document.querySelector(".drawing")?.dataset.graph;

const ask = (address) => fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });

async function showDrawings(within) {
  for (const host of within.querySelectorAll(".drawing")) {
    const { graph: key, marks, feeder } = host.dataset;
    if (key !== graphKey) {
      graph = await (await ask(`graph?${new URLSearchParams({ feeder })}`)).json();
      graphKey = key;
    }
    if (!drawings.has(host)) drawings.set(host, new Drawing(host));
    const drawing = drawings.get(host);
    const wanted = key + feeder + marks;
    if (drawing.shown !== wanted) drawing.show(graph, JSON.parse(marks), feeder);
    drawing.shown = wanted;
  }
}

// Changes only what differs, so scrolling, selection, focus, zoom and unfolded lists stay as they are.
function patch(old, fresh) {
  if (old.nodeName !== fresh.nodeName || drawings.has(old) !== Boolean(fresh.matches?.(".drawing"))) {
    return old.replaceWith(fresh);
  }
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  if (drawings.has(old) || old.nodeName === "NOSCRIPT") return;
  const [oldChildren, freshChildren] = [[...old.childNodes], [...fresh.childNodes]];
  freshChildren.forEach((child, index) => (oldChildren[index] ? patch(oldChildren[index], child) : old.append(child)));
  oldChildren.slice(freshChildren.length).forEach((child) => child.remove());
}

async function refresh() {
  const response = await ask(location.href);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const content = page.getElementById("content");
  if (response.status >= 500 || !content) throw new Error(`status ${response.status}`);
  patch(document.getElementById("content"), content);
  document.title = page.title;
  await showDrawings(document);
}

async function follow() {
  const stale = document.getElementById("stale");
  let answered = new Date();
  for (let update = () => showDrawings(document); ; update = refresh) {
    try {
      await update();
      answered = new Date();
      stale.hidden = true;
    } catch {
      const since = answered.toISOString().slice(0, 19).replace("T", " ");
      stale.textContent = `The agent has not answered since ${since} UTC. This page is out of date.`;
      stale.hidden = false;
      document.title = "Unreachable · edge-agent";
    }
    await new Promise((resume) => setTimeout(resume, POLL_MS));
  }
}

function showChosenIncident() {
  const panels = [...document.querySelectorAll("article")];
  const chosen = panels.find((panel) => `#${panel.id}` === location.hash) ?? panels[0];
  for (const panel of panels) panel.hidden = panel !== chosen;
  for (const link of document.querySelectorAll(".incidents a")) {
    link.setAttribute("aria-current", link.hash === `#${chosen.id}`);
  }
  showDrawings(chosen);
  if (chosen.getBoundingClientRect().top < 0) chosen.scrollIntoView();
}

if (document.body.classList.contains("live")) {
  follow();
} else {
  addEventListener("hashchange", showChosenIncident);
  showChosenIncident();
}
