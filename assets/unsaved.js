// What is typed in a dataset's editor is not lost to a click on another page.
(() => {
  const toolbar = () => document.getElementById("edit-save")?.closest(".toolbar");
  const isUnsaved = () => Boolean(toolbar()?.dataset.unsaved);

  function mark({ target }) {
    if (toolbar()?.parentNode.contains(target)) toolbar().dataset.unsaved = "yes";
  }
  document.addEventListener("input", (event) => event.target.type !== "radio" && mark(event));
  // The key that opens a cell is its first letter, and gives no input event.
  document.addEventListener("keydown", (event) => /^.$|Delete/u.test(event.key) && event.target.closest?.(".is-editable") && mark(event));

  window.addEventListener("beforeunload", (event) => isUnsaved() && event.preventDefault());
  document.addEventListener(
    "click",
    (event) => {
      if (!isUnsaved() || !event.target.closest("a[data-changes], a[data-address]")) return;
      if (confirm("Your edits are not saved. Leave and lose them?")) return;
      event.preventDefault();
      event.stopPropagation();
    },
    true,
  );
})();
