// Whatever takes time is started once, however often it is pressed, and says that it is at work.
const working = document.querySelector("[data-working]");

function rest(busy) {
  busy.removeAttribute("aria-busy");
  working.hidden = true;
}

function start(event, control, busy) {
  if (busy.hasAttribute("aria-busy")) return event.preventDefault();
  busy.setAttribute("aria-busy", "true");
  setTimeout(() => (working.hidden = !busy.hasAttribute("aria-busy")), 300);
  // A download leaves the page as it is, so nothing says when it has ended.
  if (control?.hasAttribute("data-download")) setTimeout(rest, 4000, busy);
}

document.addEventListener("submit", (event) => {
  const button = event.submitter;
  start(event, button, button?.hasAttribute("data-download") ? button : event.target);
});

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[data-slow], a[data-download]");
  if (link && !(event.ctrlKey || event.metaKey || event.shiftKey)) start(event, link, link);
});

addEventListener("pageshow", (event) => {
  if (event.persisted) document.querySelectorAll("[aria-busy]").forEach(rest);
});

// Loading such a page again must not send its form again.
if (document.querySelector("[data-once]")) history.replaceState(null, "", location.href);
