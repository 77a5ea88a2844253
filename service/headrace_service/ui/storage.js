// The case and the plans stay in this browser. Each plan has a record of its own, so two tabs lose none of each other's.

const settled = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = request.oncomplete = () => resolve(request.result);
    request.onerror = request.onabort = () => reject(request.error);
  });

let opened;

async function shelf(mode) {
  if (!opened) {
    const opening = indexedDB.open("headrace", 1);
    opening.onupgradeneeded = () => opening.result.createObjectStore("desk");
    opened = settled(opening);
  }
  return (await opened).transaction("desk", mode).objectStore("desk");
}

export async function restore() {
  const store = await shelf("readonly");
  const plans = IDBKeyRange.bound(["plan", 0], ["plan", Infinity]);
  return Promise.all([store.get("case"), store.getAll(plans)].map(settled));
}

async function write(change) {
  const store = await shelf("readwrite");
  change(store);
  await settled(store.transaction);
}

export const keepCase = (opened) => write((store) => store.put(opened, "case"));
export const keepPlan = (plan) => write((store) => store.put(plan, ["plan", plan.key]));
export const dropPlan = (plan) => write((store) => store.delete(["plan", plan.key]));
export const dropAll = () => write((store) => store.clear());
