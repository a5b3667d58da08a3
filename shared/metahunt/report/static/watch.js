// Shows a waiting fit's state as it changes, and loads its page once it has ended.
const state = document.querySelector("[data-watch]");

function showProgress(counts) {
  const bar = document.querySelector("main progress");
  const sentence = document.querySelector("[data-progress]");
  sentence.hidden = !counts;
  if (!counts) return bar.removeAttribute("value");
  const [done, total] = counts.split("/");
  Object.assign(bar, { max: total, value: done });
  sentence.firstElementChild.textContent = `${done} of ${total}`;
}

async function look() {
  try {
    const answer = await fetch(state.dataset.watch);
    const now = await answer.text();
    if (answer.ok && (now === "queued" || now === "running")) {
      if (state.textContent !== now) state.textContent = now;
      showProgress(answer.headers.get("Fit-Progress"));
    } else if (answer.status !== 429 && answer.status < 500) {
      location.reload();
      return;
    }
  } catch {
    // The coordinator may be restarting. The fit outlasts that, so keep looking.
  }
  setTimeout(look, 1000);
}

setTimeout(look, 500);
