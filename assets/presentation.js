// Steps through the saved views with the keys that a presenter's remote sends.
document.addEventListener("keydown", (event) => {
  const id = {
    ArrowRight: "next-view",
    PageDown: "next-view",
    ArrowLeft: "previous-view",
    PageUp: "previous-view",
    Escape: "end-presentation",
  }[event.key];
  if (!id || event.altKey || tauscope.isTyping(event) || !document.querySelector(".presenting")) return;
  event.preventDefault();
  document.getElementById(id)?.click();
});

// Opening a view closes the list of views, which would cover it.
document.addEventListener("click", (event) => {
  if (event.target.closest("#views-list a")) dash_clientside.set_props("views-menu", { opened: false });
});
