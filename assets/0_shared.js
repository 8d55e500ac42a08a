// What the other scripts share. Dash loads them in the order of their names, this one first.
window.dash_clientside ??= {};
// Dash's polyfill swaps these for slower ones, which cost Plotly a tenth of its time.
String.prototype.trim = builtIn.trim;
Object.assign(window, { parseFloat: builtIn.parseFloat, parseInt: builtIn.parseInt });
window.tauscope = (() => {
  function element(tag, className, ...children) {
    const node = Object.assign(document.createElement(tag), { className });
    node.append(...children);
    return node;
  }

  // Scripts and the server name paths as if at the root. Only the browser's own have the prefix.
  const { prefix } = document.documentElement.dataset;
  function ownPath({ pathname } = location) {
    const [parts, depth] = [pathname.split("/"), prefix.split("/").length];
    const isUnder = unescape(parts.slice(0, depth).join("/")) === unescape(prefix);
    return isUnder ? `/${parts.slice(depth).join("/")}` : pathname;
  }

  // Resolves to the response. An error's `status` is missing if the server could not be reached.
  async function request(method, url, options = {}) {
    const response = await fetch(prefix + url, { method, headers: { "X-Tauscope": "1" }, ...options });
    if (response.ok) return response;
    const answer = await response.json().catch(() => ({}));
    const error = new Error(answer.error ?? `The server answered ${response.status}.`);
    throw Object.assign(error, { status: response.status });
  }

  const post = async (url, data) => (await request("POST", url, { body: JSON.stringify(data) })).json();

  function tell(message) {
    const toast = document.getElementById("message");
    toast.querySelector("span").textContent = message ?? "";
    toast.hidden = !message;
  }

  document.addEventListener("click", ({ target }) => target.closest("#message button") && tell(null));

  const TYPING = "input:not([type=radio], [type=checkbox]), textarea, select, [role=slider], [role=menu], .ag-popup, dialog";
  // A closed menu or a slider keeps the focus after its use, but has no use for letters.
  const TAKES_NO_LETTERS = "input[readonly]:not([aria-expanded=true], [data-expanded]), [role=slider]";
  function isTyping({ target, key }) {
    if (/^\S$/.test(key) && target.matches?.(TAKES_NO_LETTERS)) return false;
    return Boolean(target.closest?.(TYPING));
  }

  // After a choice by mouse, or Enter in a box, the arrows belong to the page again.
  const leaveControl = () => setTimeout(() => document.activeElement.matches("aside :is(input, [role=slider])") && document.activeElement.blur());
  document.addEventListener("click", ({ target }) => target.closest(".mantine-Select-option, .mantine-Slider-root") && leaveControl(), true);
  document.addEventListener("keyup", ({ target, key }) => key === "Enter" && target.closest?.(".number-row") && leaveControl());
  const setProps = (id, props) => window.dash_clientside.set_props(id, props);

  return { element, prefix, ownPath, request, post, tell, isTyping, setProps };
})();
