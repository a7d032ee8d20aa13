// Draws a placed graph (see drawing.py) and lets the reader zoom, pan and search it.
// Everything is redrawn in screen pixels, so lines and names keep their size at any zoom.

const MARGIN_PIXELS = [38, 34];
const MAP_PIXELS = 160; // a median line at the closest zoom
const MAP_SURROUNDINGS = 24; // median lines that stay in sight around a place
const CHARACTER_PIXELS = 6.8; // about
const BOLD_CHARACTER_PIXELS = 8.2;

function add(parent, name, attributes = {}, text = "") {
  const space = name === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
  const element = parent.appendChild(document.createElementNS(space, name));
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return element;
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const eachAxis = (valueOf) => [0, 1].map(valueOf);
const shorten = (name) => (name.length > 16 ? "…" + name.slice(-15) : name);

class Drawing {
  constructor(host) {
    this.zoom = 1;
    this.centre = [0, 0];
    const tools = add(host, "div", { class: "tools" });
    const search = add(tools, "input", { type: "search", placeholder: "Find", "aria-label": "Find a meter or line" });
    search.oninput = () => search.classList.toggle("unknown", !this.find(search.value.trim().toLowerCase()));
    const button = (text, label, action) =>
      Object.assign(add(tools, "button", { title: label, "aria-label": label }, text), { onclick: action });
    this.suspectButton = button("Suspect", "Zoom to the suspect branch", () => this.frame(this.toFrame));
    button("All", "Show the whole feeder", () => this.zoomBy(0));
    button("−", "Zoom out", () => this.zoomBy(1 / 1.8));
    button("+", "Zoom in", () => this.zoomBy(1.8));
    this.svg = add(host, "svg", { role: "img", "aria-label": "Drawing of the feeder", tabindex: 0 });
    this.listen();
    new ResizeObserver(() => this.draw()).observe(this.svg);
  }

  show(graph, marks, feeder) {
    if (feeder !== this.feeder) this.zoom = 1;
    if (graph !== this.graph) this.found = this.hovered = undefined;
    Object.assign(this, { graph, feeder });
    this.index = new Map(graph.names.map((name, node) => [name, node]));
    this.extent = [graph.columns, graph.rows].map((places) => places.reduce((a, b) => Math.max(a, b), 0));
    const longest = graph.names.reduce((most, name) => Math.max(most, shorten(name).length), 0);
    this.isMap = !graph.parents;
    // A scale is the pixels of a column and of a row.
    this.maxScale = this.isMap ? [MAP_PIXELS, MAP_PIXELS] : [Math.max(longest * CHARACTER_PIXELS + 16, 84), 64];
    const byLine = new Map(graph.links.flatMap((link) => link.slice(2).map((line) => [line, link.slice(0, 2)])));
    const links = (lines) => (lines ?? []).map((line) => byLine.get(line)).filter(Boolean);
    this.faint = links(marks.faint);
    this.shades = Object.entries(marks.shades ?? {}).map(([kind, lines]) => [kind, links(lines)]);
    this.ties = links(marks.ties);
    this.switched = (marks.switched ?? []).flatMap((each) => links([each.line]).map((ends) => ({ ...each, ends })));
    const marked = new Set([...(marks.ties ?? []), ...this.switched.map((each) => each.line)]);
    this.plain = graph.links.filter((link) => link.length < 3 || link.slice(2).some((line) => !marked.has(line)));
    const nodes = (names) => names.map((name) => this.index.get(name)).filter((node) => node !== undefined);
    this.affected = nodes(marks.affected);
    this.trouble = nodes(marks.trouble);
    this.joints = nodes(marks.joints ?? []);
    this.candidates = marks.candidates.map((candidate) => {
      const [sides, stretch] = [nodes(candidate.sides), links(candidate.lines)];
      const ends = byLine.get(candidate.line) ?? sides;
      return { ...candidate, sides, ends, stretch: stretch.length ? stretch : ends.length === 2 ? [ends] : [] };
    });
    const suspects = this.candidates.filter((c) => c.suspect);
    this.suspectNodes = suspects.flatMap((c) => [...c.sides, ...(this.isMap && c.sides.length ? [] : c.ends)]);
    this.toFrame = suspects.flatMap((c) => [...c.sides.filter((node) => node !== graph.source), ...c.stretch.flat()]);
    // An incident opens at its place. After that the view is the reader's.
    if (marks.incident !== this.incident) [this.zoom, this.isOpening] = [1, this.toFrame.length > 0];
    this.incident = marks.incident;
    this.suspectButton.hidden = !this.toFrame.length;
    const height = this.isMap ? 520 : clamp(this.extent[1] * 34 + 2 * MARGIN_PIXELS[1], 240, 620);
    this.svg.setAttribute("height", height);
    this.draw();
  }

  listen() {
    const svg = this.svg;
    const at = (event) => {
      const box = svg.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    };
    let grip;
    svg.onpointerdown = (event) => {
      if (!event.isPrimary || event.button) return; // only the first finger, or the main button, drags
      svg.setPointerCapture(event.pointerId);
      this.hover((grip = at(event)));
    };
    svg.onpointerup = svg.onpointercancel = () => (grip = undefined);
    svg.onpointermove = (event) => {
      if (!event.isPrimary) return;
      const now = at(event);
      if (!grip) return this.hover(now);
      this.pan(grip[0] - now[0], grip[1] - now[1]);
      grip = now;
    };
    svg.ondblclick = (event) => this.zoomBy(2.5, at(event));
    svg.onwheel = (event) => {
      if (!event.ctrlKey) return; // a plain wheel scrolls the page; a touchpad's pinch comes with Ctrl
      event.preventDefault();
      this.zoomBy(Math.exp(-clamp(event.deltaY, -40, 40) / 100), at(event));
    };
    svg.onkeydown = (event) => {
      const step = { ArrowLeft: [-60, 0], ArrowRight: [60, 0], ArrowUp: [0, -60], ArrowDown: [0, 60] }[event.key];
      if (!step || this.zoom === 1) return;
      event.preventDefault();
      this.pan(...step);
    };
  }

  room(axis) {
    return Math.max(this.size[axis] - 2 * MARGIN_PIXELS[axis], 1);
  }

  // Sets the scale, and keeps the zoom and the centre within the graph. Returns the scale at which all of it fits.
  settle() {
    const fit = eachAxis((axis) => this.room(axis) / Math.max(this.extent[axis], 1));
    if (this.isMap) fit.fill(Math.min(...fit));
    this.zoom = clamp(this.zoom, 1, Math.max(1, this.maxScale[0] / fit[0], this.maxScale[1] / fit[1]));
    this.scale = eachAxis((axis) => Math.min(fit[axis] * this.zoom, this.maxScale[axis]));
    this.centre = eachAxis((axis) => {
      const half = Math.min(this.room(axis) / this.scale[axis], this.extent[axis]) / 2;
      return clamp(this.centre[axis], half, this.extent[axis] - half);
    });
    return fit;
  }

  zoomBy(factor, anchor = this.size.map((length) => length / 2)) {
    const away = (axis) => (anchor[axis] - this.size[axis] / 2) / this.scale[axis];
    const held = eachAxis((axis) => this.centre[axis] + away(axis));
    this.zoom *= factor;
    this.settle();
    this.centre = eachAxis((axis) => held[axis] - away(axis));
    this.draw();
  }

  pan(...pixels) {
    this.centre = eachAxis((axis) => this.centre[axis] + pixels[axis] / this.scale[axis]);
    this.draw();
  }

  // Zooms until names can be read, or as far as still shows all of these nodes.
  frame(nodes) {
    const fit = this.settle();
    const spans = [this.graph.columns, this.graph.rows].map((places) => {
      const own = nodes.map((node) => places[node]);
      return [Math.min(...own), Math.max(...own)];
    });
    const most = spans.map(([low, high], axis) => {
      const scale = this.room(axis) / (high - low + (this.isMap ? MAP_SURROUNDINGS : 1));
      return scale < this.maxScale[axis] ? scale / fit[axis] : Infinity;
    });
    this.zoom = Math.min(Math.max((this.maxScale[0] - 16) / fit[0], 32 / fit[1]), ...most);
    this.centre = spans.map(([low, high]) => (low + high) / 2);
    this.draw();
  }

  find(text) {
    const names = this.graph.names.map((name) => name.toLowerCase());
    const link = this.graph.links.find((link) => link.slice(2).some((line) => line.toLowerCase() === text));
    const exact = [text, text.replace(/\.[abc]$/, "")].map((name) => names.indexOf(name)).find((node) => node >= 0);
    const alias = Object.entries(this.graph.aliases).find(([meter]) => meter.toLowerCase() === text);
    const node = exact ?? this.index.get(alias?.[1]) ?? (link ? -1 : names.findIndex((name) => name.includes(text)));
    this.found = !text ? undefined : node >= 0 ? [node] : link?.slice(0, 2);
    if (this.found) this.frame(this.found);
    else this.draw();
    return !text || this.found;
  }

  hover([x, y]) {
    let nearest, least = 14;
    this.points?.forEach((point, node) => {
      const distance = Math.hypot(point[0] - x, point[1] - y);
      if (distance < least) [nearest, least] = [node, distance];
    });
    if (nearest === this.hovered) return;
    this.hovered = nearest;
    this.draw();
  }

  inTree(a, b) {
    return this.isMap || this.graph.parents[a] === b || this.graph.parents[b] === a;
  }

  // A tree link turns two corners between its columns. Any other link is an arc.
  route(a, b) {
    if (this.graph.columns[a] > this.graph.columns[b]) [a, b] = [b, a];
    const [[x0, y0], [x1, y1]] = [this.points[a], this.points[b]];
    const [x, y] = [(x0 + x1) / 2, (y0 + y1) / 2];
    if (this.isMap) return { d: `M${x0} ${y0}L${x1} ${y1}`, middle: [x, y] };
    if (this.inTree(a, b)) {
      const r = Math.min(7, (x1 - x0) / 3, Math.abs(y1 - y0) / 2);
      const turn = Math.sign(y1 - y0) * r;
      const d = `M${x0} ${y0}H${x - r}q${r} 0 ${r} ${turn}V${y1 - turn}q0 ${turn} ${r} ${turn}H${x1}`;
      return { d, middle: [x, y] };
    }
    const length = Math.hypot(x1 - x0, y1 - y0) || 1;
    const bow = (Math.min(Math.min(this.scale[0] * 0.7, 26) + length / 6, 70) / length) * (y1 > y0 ? 1 : -1);
    const [dx, dy] = [(y1 - y0) * bow, (x0 - x1) * bow];
    return { d: `M${x0} ${y0}Q${x + dx} ${y + dy} ${x1} ${y1}`, middle: [x + dx / 2, y + dy / 2] };
  }

  draw() {
    const { svg, graph } = this;
    if (!graph || !svg.clientWidth) return;
    this.size = [svg.clientWidth, svg.clientHeight];
    if (this.isOpening) {
      this.isOpening = false;
      return this.frame(this.toFrame);
    }
    this.settle();
    const pixel = (place, axis) =>
      Math.round(10 * (this.size[axis] / 2 + (place - this.centre[axis]) * this.scale[axis])) / 10;
    this.points = graph.names.map((_, node) => [pixel(graph.columns[node], 0), pixel(graph.rows[node], 1)]);
    const seen = [...graph.names.keys()].filter((node) =>
      this.points[node].every((place, axis) => place > -20 && place < this.size[axis] + 20),
    );
    const meters = seen.filter((node) => graph.metered[node]).length;
    const radius = this.isMap ? clamp(36 / Math.sqrt(meters), 1.3, 4.5) : clamp(Math.min(...this.scale) / 5.5, 0.7, 6);
    svg.replaceChildren();
    svg.classList.toggle("zoomed", this.zoom > 1);
    svg.classList.toggle("dense", radius < 1.2);
    const path = (kind, parts) => parts.length && add(svg, "path", { class: kind, d: parts.join("") });
    const lines = (kind, links) => path(`link ${kind}`, links.map(([a, b]) => this.route(a, b).d));
    const dots = (kind, nodes, r) => {
      const circle = ([x, y]) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
      path(kind, nodes.map((node) => circle(this.points[node])));
    };
    // A loop with neither end in sight would only streak across the view.
    const inSight = new Set(seen);
    const loops = this.plain.filter(([a, b]) => !this.inTree(a, b) && (inSight.has(a) || inSight.has(b)));
    lines(graph.learned ? "weak" : "loop", loops);
    lines("tree", this.plain.filter(([a, b]) => this.inTree(a, b)));
    lines("tie", this.ties);
    for (const { state, ends } of this.switched) lines(`plan-${state}`, [ends]);
    dots("halo", this.suspectNodes, radius + 9);
    for (const [kind, each] of this.shades) lines(kind, each);
    lines("faint", this.faint);
    for (const { stretch, suspect } of [...this.candidates].reverse()) lines(suspect ? "suspect" : "rival", stretch);
    if (!this.isMap) dots("bus", seen.filter((node) => !graph.metered[node]), radius * 0.7);
    for (const phase of " abc") {
      const own = seen.filter((node) => graph.metered[node] && graph.phases[node] === phase);
      dots(phase === " " ? "meter" : `phase-${phase}`, own, radius);
    }
    if (graph.source !== null) {
      const [x, y] = this.points[graph.source];
      add(svg, "rect", { class: "source", x: x - 6, y: y - 6, width: 12, height: 12, rx: 2 });
    }
    dots("affected", this.affected, Math.max(radius * 1.25, 2));
    dots("trouble", this.trouble, radius + 3.5);
    dots("joint", this.joints, radius + 4.5);
    const sides = this.candidates[0]?.sides ?? [];
    dots("affected", sides.filter((node) => this.affected.includes(node)), radius + 4.5);
    sides.forEach((node, side) => dots(`side${side}`, [node], Math.max(radius + 1, 4.5)));
    dots("found", this.found ?? [], radius + 6);
    this.label(seen, radius);
  }

  // Names are written in order of importance, each only where it covers no earlier one.
  label(seen, radius) {
    const { svg, graph, points } = this;
    const marked = new Set([...(this.found ?? []), ...this.suspectNodes]);
    const roomy = this.isMap ? this.scale[0] >= 50 : this.scale[0] >= 14 && this.scale[1] >= 11;
    const taken = [...marked].map((node) => [...points[node], 12, 10]);
    const write = (kind, text, places, width = text.length * CHARACTER_PIXELS + 6, height = 13) => {
      for (const [wanted, y] of places) {
        if (wanted < -width || wanted > this.size[0] + width || y < 6 || y > this.size[1] - 6) continue;
        const inside = wanted >= 0 && wanted <= this.size[0];
        const x = inside ? clamp(wanted, width / 2, this.size[0] - width / 2) : wanted;
        const covers = ([a, b, w, h]) => 2 * Math.abs(a - x) < w + width && 2 * Math.abs(b - y) < h + height;
        if (taken.some(covers)) continue;
        taken.push([x, y, width, height]);
        if (kind === "flag") add(svg, "rect", { class: kind, x: x - width / 2, y: y - 10, width, height, rx: 10 });
        return add(svg, "text", { class: kind, x, y }, text);
      }
    };
    // Places beside a point, those that hide the fewest buses first.
    const around = ([x, y], width, dy) => {
      const dx = width / 2 + 10;
      const steps = [[0, -dy], [0, dy], [dx, -dy], [-dx, -dy], [dx, dy], [-dx, dy], [dx, 0], [-dx, 0]];
      const hides = ([a, b]) =>
        seen.filter((node) => Math.abs(points[node][0] - a) < width / 2 + 4 && Math.abs(points[node][1] - b) < 12);
      const places = steps.map(([across, down]) => [x + across, y + down]);
      if (roomy) places.sort((a, b) => hides(a).length - hides(b).length);
      return [...places, [x, y - 2 * dy], [x, y + 2 * dy]];
    };
    const name = (kind, node, text = shorten(graph.names[node])) => {
      const width = text.length * BOLD_CHARACTER_PIXELS + 4;
      write(kind, text, around(points[node], width, radius + 12), width);
    };
    for (const node of marked) name("marked", node);
    for (const { ends, label, suspect } of this.candidates) {
      if (!suspect || !ends.length) continue;
      const middle = ends.length === 2 ? this.route(...ends).middle : points[ends[0]];
      const width = label.length * BOLD_CHARACTER_PIXELS + 14;
      write("flag", label, around(middle, width, 20), width, 20);
    }
    for (const { ends, label } of this.switched) {
      const width = label.length * BOLD_CHARACTER_PIXELS;
      write("marked plan", label, around(this.route(...ends).middle, width, 16), width);
    }
    const { hovered } = this;
    if (hovered !== undefined && !marked.has(hovered)) name("marked", hovered, graph.names[hovered]);
    // Between close rows a name fits only where the row above is empty.
    const cell = (node, across = 0, down = 0) => `${graph.columns[node] + across} ${graph.rows[node] + down}`;
    const filled = new Set(roomy && this.scale[1] < 21 ? seen.map((node) => cell(node)) : []);
    const clear = (node) => [-1, 0, 1].every((across) => !filled.has(cell(node, across, -1)));
    const troubled = new Set([...this.joints, ...this.trouble].slice(0, 50));
    const isNamed = (node) => (this.isMap ? graph.metered[node] : clear(node));
    const rest = [graph.source, ...troubled, ...(roomy ? seen.filter(isNamed) : [])];
    for (const node of new Set(rest)) {
      if (node === null || node === hovered || marked.has(node)) continue;
      const [x, y] = points[node];
      const lift = node === graph.source ? 6 : radius + (troubled.has(node) ? 4 : 0);
      write("name", shorten(graph.names[node]), [[x, y - lift - 7]]);
    }
  }
}
