// Saves numbers and other exports, always of the view as it is now.
(() => {
  const { request, tell } = tauscope;

  function saveAs(blob, name) {
    const href = URL.createObjectURL(blob);
    Object.assign(document.createElement("a"), { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }

  async function download(url) {
    try {
      const response = await request("GET", url);
      const name = response.headers.get("Content-Disposition").match(/filename="?([^";]+)/)[1];
      saveAs(await response.blob(), name);
    } catch (error) {
      tell(error.message);
    }
  }

  document.addEventListener("click", ({ target }) => {
    const url = target.closest("[data-download]")?.dataset.download;
    if (url) download(url + location.search);
  });

  Object.assign(tauscope, { download, saveAs });
  window.dash_clientside.downloads = {
    reportEnded(outcome) {
      if (outcome?.problem) tell(outcome.problem);
      if (outcome?.url) download(outcome.url);
    },
  };
})();
