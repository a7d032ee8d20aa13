// Sends an operator's commands. The dialog lies outside what is refreshed, and keeps its incident when the list moves.

const MEANINGS = {
  acknowledge: "Says that you have it. It stays open and watched, and asks again if it gets worse.",
  accept: "Closes it without a repair: the gateway accepts the change as the new normal. A danger that lasts comes back.",
  dismiss: "Closes it as a false alarm. That is kept and counted.",
  retire: "For a gateway that is gone for good. It leaves the overview, and its open incidents are closed unrepaired.",
};
const dialog = document.querySelector("dialog");

function offer(button) {
  const form = dialog.querySelector("form");
  const [go, problem] = [form.querySelector(".go"), form.querySelector(".stale")];
  const { subject, title } = button.parentElement.dataset;
  const command = button.value;
  form.reset();
  if (form.elements.by) form.elements.by.value = localStorage.getItem("name") ?? "";
  form.querySelector("h2").textContent = title;
  form.querySelector(".meaning").textContent = MEANINGS[command];
  [go.textContent, problem.textContent] = [button.textContent, ""];
  form.querySelector(".cancel").onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    const fields = Object.fromEntries(new FormData(form));
    if (fields.by) localStorage.setItem("name", fields.by);
    go.disabled = true;
    try {
      const body = JSON.stringify({ ...JSON.parse(subject), ...fields });
      const response = await ask(`api/${command}`, { method: "POST", headers: { "Content-Type": "application/json" }, body });
      if (response.ok) dialog.close();
      else problem.textContent = await response.text();
    } catch {
      problem.textContent = "The overview did not answer, so this may not have been recorded. Try again.";
    }
    go.disabled = false;
    refresh().catch(() => {}); // follow() tells of a page that is out of date
  };
  dialog.showModal();
  if (form.elements.by?.value) form.elements.comment.focus();
}

document.addEventListener("click", (event) => {
  const button = event.target.closest("[data-subject] button");
  if (button) offer(button);
});
if (document.body.classList.contains("live")) follow("The overview");
