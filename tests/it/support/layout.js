// What is wrong with the page as it is laid out now. axe-core must be loaded.
async function faults() {
  const { violations } = await axe.run();
  const found = violations.map((rule) => `${rule.id}: ${rule.nodes[0].html.slice(0, 200)}`);

  const page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) found.push(`it is ${page.scrollWidth} pixels wide`);

  // A word of ordinary length must stay on one line.
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    for (const word of texts.currentNode.data.matchAll(/(?<!\S)[a-z]{2,18}(?!\S)/gi)) {
      const range = new Range();
      range.setStart(texts.currentNode, word.index);
      range.setEnd(texts.currentNode, word.index + word[0].length);
      if (range.getClientRects().length > 1) found.push(`"${word[0]}" is broken`);
    }
  }

  if (document.querySelector("script, img:not([src^='data:'])")) found.push("it has a script, or loads an image");
  const loaded = performance.getEntriesByType("resource").map((entry) => entry.name);
  return found.concat(loaded.filter((url) => !url.startsWith(location.origin)));
}
