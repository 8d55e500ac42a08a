// Saves figures, their numbers and other exports, always of the view as it is now.
(() => {
  const { request, tell } = tauscope;

  async function download(url) {
    try {
      const response = await request("GET", url);
      const name = response.headers.get("Content-Disposition").match(/filename="?([^";]+)/)[1];
      const href = URL.createObjectURL(await response.blob());
      Object.assign(document.createElement("a"), { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
    } catch (error) {
      tell(error.message);
    }
  }

  document.addEventListener("click", ({ target }) => {
    const { download: url, image: format, name } = target.closest("[data-download], [data-image]")?.dataset ?? {};
    if (url) download(url + location.search);
    if (!format) return;
    const plot = target.closest(".figure").querySelector(".js-plotly-plot");
    const size = { width: plot.clientWidth, height: plot.clientHeight };
    Plotly.downloadImage(plot, { format, filename: name, scale: format === "png" ? 3 : 1, ...size });
  });

  tauscope.download = download;
  window.dash_clientside.downloads = {
    reportEnded(outcome) {
      if (outcome?.problem) tell(outcome.problem);
      if (outcome?.url) download(outcome.url);
    },
  };
})();
