// The three steps of the row `messages`: the work of quote.ts, in bursts.
import { defineStage, type SetUpContext } from "ringway";
import { Quote, type Step } from "./quote-record.js";

export default defineStage(Quote, ({ out, allocBurst, options }: SetUpContext<Step>) => {
  const state = { number: 0, sum: 0 };
  if (options === "adjust") {
    return {
      messageBurst(quotes) {
        for (let i = 0; i < quotes.length; i++) {
          const quote = quotes.at(i);
          quote.middle = (quote.bid + quote.ask) / 2;
        }
        quotes.sendRest(out);
      },
    };
  }
  if (options === "read") {
    return {
      messageBurst(quotes) {
        let sum = 0;
        for (let i = 0; i < quotes.length; i++) {
          const quote = quotes.at(i);
          sum += quote.middle - quote.number;
        }
        state.sum += sum;
        quotes.freeRest();
      },
      end: () => state.sum,
    };
  }
  return {
    generate() {
      const quotes = allocBurst(Quote, 256);
      if (quotes === undefined) return;
      for (let i = 0, number = state.number; i < quotes.length; i++, number++) {
        const quote = quotes.at(i);
        quote.number = number;
        quote.venue = 7;
        quote.time = number;
        quote.bid = number;
        quote.ask = number + 2;
        quote.bidSize = 100;
        quote.askSize = 200;
        quote.last = number;
      }
      state.number = (state.number + quotes.length) & 0xffffff;
      quotes.sendRest(out);
    },
    end: () => 0,
  };
});
