// Fills in the drawings, and lets a report show one incident at a time.

let graph = JSON.parse(document.getElementById("graph")?.textContent ?? "null");
let graphKey = graph && document.querySelector(".drawing")?.dataset.graph;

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
  follow("The agent", () => showDrawings(document));
} else {
  addEventListener("hashchange", showChosenIncident);
  showChosenIncident();
}
