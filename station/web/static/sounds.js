// A verdict can be told with one's back to the screen: it rises, it buzzes, or it beeps twice.
const TUNES = {
  pass: { wave: "sine", noteS: 0.12, notesHz: [880, 1320] },
  fail: { wave: "sawtooth", noteS: 0.3, notesHz: [196, 147] },
  attention: { wave: "square", noteS: 0.1, notesHz: [523, 0, 523] },
};

let audio;

export function play(name) {
  const { wave, noteS, notesHz } = TUNES[name];
  audio ??= new AudioContext();
  // Until the first key or click, a browser would save the sound up and play it for another board.
  if (!navigator.userActivation?.hasBeenActive && audio.state !== "running") return;
  audio.resume();
  const tone = new OscillatorNode(audio, { type: wave, frequency: notesHz[0] });
  notesHz.forEach((hz, place) => tone.frequency.setValueAtTime(hz, audio.currentTime + place * noteS));
  tone.connect(new GainNode(audio, { gain: 0.2 })).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + notesHz.length * noteS);
}
