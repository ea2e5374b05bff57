// Replaces a scan's picture, while it is on the screen, by three planes that name what is pointed at.
const PLANES = [["sagittal", "P", "A"], ["coronal", "L", "R"], ["axial", "L", "R"]];

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function loaded(source) {
  return new Promise((resolve, reject) => {
    const script = make("script", {src: source, onerror: reject});
    script.onload = () => { script.remove(); resolve(script.view); };
    document.head.append(script);
  });
}

async function unpacked(view) {
  const bytes = Uint8Array.from(atob(view.classes), letter => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const classes = new Uint16Array(await new Response(stream).arrayBuffer());
  const picture = make("img", {src: "data:image/jpeg;base64," + view.slices});
  await picture.decode();
  const {width, height} = picture, [nx, ny] = view.shape, side = width / nx;
  const sheet = make("canvas", {width, height}).getContext("2d");
  sheet.drawImage(picture, 0, 0);
  const pixels = sheet.getImageData(0, 0, width, height).data;
  return {
    classes,
    classAt: ([x, y, z]) => classes[(z * ny + y) * nx + x],
    greyAt: ([x, y, z]) => pixels[4 * ((Math.floor(z / side) * ny + y) * width + z % side * nx + x)],
  };
}

// The structure's voxel nearest to its centre, which itself may lie outside it.
function middleOf(wanted, classes, [nx, ny]) {
  const voxels = [];
  classes.forEach((own, i) => {
    if (own === wanted) voxels.push([i % nx, Math.floor(i / nx) % ny, Math.floor(i / nx / ny)]);
  });
  const centre = [0, 1, 2].map(axis => voxels.reduce((sum, v) => sum + v[axis], 0) / voxels.length);
  const away = voxel => Math.hypot(...voxel.map((own, axis) => own - centre[axis]));
  return voxels.length ? voxels.reduce((best, v) => away(v) < away(best) ? v : best) : null;
}

function viewer(view, volume, id) {
  const {shape, spacing, structures} = view;
  let at = [...view.start], chosen = 0;
  const named = make("output", {textContent: "Point at a structure. Click to move the planes."});
  const swatch = own => make("i", {style: `background: rgb(${structures[own][1]})`});
  const tell = (own, more = "") => named.replaceChildren(
    ...(own ? [swatch(own), make("b", {textContent: structures[own][0]}), ` ${structures[own][2]}${more}`] : ["background"]));

  const planes = PLANES.map((titles, axis) => {
    const [across, up] = [0, 1, 2].filter(other => other !== axis);
    const canvas = make("canvas", {width: shape[across], height: shape[up], ariaLabel: titles[0]});
    const [wide, tall] = [across, up].map(own => shape[own] * spacing[own]);
    canvas.style.aspectRatio = `${wide} / ${tall}`;
    const voxelAt = (column, row) => Object.assign([...at], {[across]: column, [up]: shape[up] - 1 - row});
    const pointed = event => {
      const box = canvas.getBoundingClientRect();
      const within = (share, count) => Math.max(0, Math.min(count - 1, Math.floor(share * count)));
      return voxelAt(within((event.clientX - box.left) / box.width, canvas.width),
                     within((event.clientY - box.top) / box.height, canvas.height));
    };
    canvas.onpointermove = event => tell(volume.classAt(pointed(event)));
    canvas.onclick = event => { at = pointed(event); chosen = 0; search.value = ""; tell(volume.classAt(at)); drawAll(); };
    const draw = () => {
      const picture = new ImageData(canvas.width, canvas.height);
      for (let i = 0; i < canvas.width * canvas.height; i++) {
        const voxel = voxelAt(i % canvas.width, Math.floor(i / canvas.width));
        const own = volume.classAt(voxel), grey = volume.greyAt(voxel);
        const opacity = !own || !shown.checked ? 0 : !chosen ? 0.5 : own === chosen ? 0.9 : 0.1;
        picture.data.set([...structures[own][1].map(c => grey + opacity * (c - grey)), 255], 4 * i);
      }
      canvas.getContext("2d").putImageData(picture, 0, 0);
    };
    const caption = make("figcaption", {}, ...[1, 0, 2].map(n => make("span", {textContent: titles[n]})));
    return {draw, figure: make("figure", {style: `flex-grow: ${wide}`}, caption, canvas)};
  });
  const drawAll = () => planes.forEach(plane => plane.draw());

  const find = own => {
    const middle = own && middleOf(own, volume.classes, shape);
    [at, chosen] = middle ? [middle, own] : [at, 0];
    if (own) tell(own, middle ? "" : ", not in view");
    drawAll();
  };
  const names = structures.map(([name]) => name);
  const search = make("input", {type: "search", placeholder: "Find a structure", ariaLabel: "Find a structure"});
  search.setAttribute("list", id);
  search.oninput = () => {
    const typed = search.value.trim().toLowerCase(), words = typed.split(/\s+/);
    const first = fits => names.findIndex((name, own) => own && fits(name.toLowerCase()));
    const exact = first(name => name === typed);
    const own = exact > 0 ? exact : first(name => words.every(word => name.includes(word)));
    find(typed && own > 0 ? own : 0);
    if (typed && own < 0) named.textContent = "No structure has that name.";
  };
  const shown = make("input", {type: "checkbox", checked: true, onchange: drawAll});
  const key = names.map((name, own) => make("button", {onclick: () => { search.value = name; find(own); search.scrollIntoView({block: "nearest"}); }}, swatch(own), name));
  drawAll();
  return make("div", {className: "viewer"},
    make("div", {className: "controls"}, search, make("label", {}, shown, "labels"), named),
    make("datalist", {id}, ...names.slice(1).map(value => make("option", {value}))),
    make("div", {className: "planes"}, ...planes.map(plane => plane.figure)),
    make("details", {}, make("summary", {textContent: "Key"}), make("div", {className: "keys"}, ...key.slice(1))));
}

const onScreen = new IntersectionObserver(changes => changes.forEach(async ({target, isIntersecting}) => {
  const turn = target.turn = (target.turn ?? 0) + 1;
  if (!isIntersecting) {
    // Its volumes are freed, and the page does not jump.
    if (target.querySelector(".viewer")) target.style.minHeight = `${target.offsetHeight}px`;
    target.querySelector(".viewer")?.remove();
    return;
  }
  const view = await loaded(target.dataset.view), volume = await unpacked(view);
  if (turn === target.turn) {
    target.append(viewer(view, volume, `names-${target.id}`));
    target.style.minHeight = "";
  }
}), {rootMargin: "600px"});
document.querySelectorAll("[data-view]").forEach(scan => onScreen.observe(scan));
