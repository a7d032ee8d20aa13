// Keeps a page up to date.

const POLL_MS = 2000;
const PATIENCE_MS = 6000;
const drawings = new WeakMap(); // by their elements, whose content is the script's own

// fetch() refuses an address with a login in it, which the page's own may have.
const ask = (address, options) =>
  fetch(new URL(address, location.origin + location.pathname), { ...options, signal: AbortSignal.timeout(PATIENCE_MS) });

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
  const response = await ask(location.search || location.pathname);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const content = page.getElementById("content");
  if (response.status >= 500 || !content) throw new Error(`status ${response.status}`);
  patch(document.getElementById("content"), content);
  document.title = page.title;
}

// `finish` runs at the start and after each refresh.
async function follow(who, finish = () => {}) {
  const stale = document.getElementById("stale");
  let answered = new Date();
  for (let isFresh = true; ; isFresh = false) {
    try {
      if (!isFresh) await refresh();
      await finish();
      answered = new Date();
      stale.hidden = true;
    } catch {
      const since = answered.toISOString().slice(0, 19).replace("T", " ");
      stale.textContent = `${who} has not answered since ${since} UTC. This page is out of date.`;
      stale.hidden = false;
      document.title = "Unreachable · edge-agent";
    }
    await new Promise((resume) => setTimeout(resume, POLL_MS));
  }
}
