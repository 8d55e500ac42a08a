// The theme's switch does not report a change of the system's own scheme, so figures would lag.
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  setTimeout(() => {
    tauscope.setProps("theme", { computedColorScheme: document.documentElement.dataset.mantineColorScheme });
  }, 100);
});
