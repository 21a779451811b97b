// The packets and messages that are on the links of one thread, waiting or travelling.
import type { PacketHandle } from "../pool/index.js";
import { ANY_NUMBER } from "../stage/index.js";

/** One event, from when it is sent until it arrives or is dropped. The object then serves another. */
export class Flight {
  /** The index of its link. */
  link = 0;
  packet = 0 as PacketHandle;
  /** The index of the actor that sent it. */
  sender = 0;
  /** Its length, without the link's overhead. */
  bytes = 0;
  sentNs = ANY_NUMBER;
  /** When it arrives, once the link has begun to send it. */
  arrivalNs = ANY_NUMBER;
  /** By what fraction of a nanosecond `sentNs`, and later `arrivalNs`, has been rounded up. */
  earlyNs = ANY_NUMBER;
  /** Its neighbours in a queue. `next` also chains the flights that are free. */
  next: Flight | undefined = undefined;
  previous: Flight | undefined = undefined;

  /** @param place Its index in `Flights.all`, which stands for it in the calendar. */
  constructor(readonly place: number) {}
}

/** All queues are lists of flights, so memory follows the events that there are, and not the links. */
export class Flights {
  readonly all: Flight[] = [];
  private firstFree: Flight | undefined = undefined;

  add(link: number, packet: PacketHandle): Flight {
    const flight = this.firstFree ?? this.create();
    this.firstFree = flight.next;
    flight.link = link;
    flight.packet = packet;
    return flight;
  }

  remove(flight: Flight): void {
    flight.next = this.firstFree;
    this.firstFree = flight;
  }

  private create(): Flight {
    const flight = new Flight(this.all.length);
    this.all.push(flight);
    return flight;
  }
}
