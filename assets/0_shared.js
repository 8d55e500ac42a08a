// What the other scripts share. Dash loads them in the order of their names, this one first.
window.dash_clientside ??= {};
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
  const isTyping = (event) => Boolean(event.target.closest?.(TYPING));
  const setProps = (id, props) => window.dash_clientside.set_props(id, props);

  return { element, prefix, ownPath, request, post, tell, isTyping, setProps };
})();
