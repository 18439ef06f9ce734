// The one script tag that an application embeds. It is a classic script, since a module cannot
// find its own tag, and it leaves no name in the page's scope.
{
  const script = /** @type {HTMLScriptElement} */ (document.currentScript);
  const start = async () => {
    /** @type {typeof import("./widget.js")} */
    const { mount } = await import(new URL("widget.js", script.src).href);
    await mount(script.dataset);
  };
  if (document.readyState === "loading") document.addEventListener("DOMContentLoaded", start);
  else start();
}
