import { runFront } from '../../daemon/front/front.ts';
import { pop3 } from '../../pop3d/front.ts';

runFront('mhpopd', pop3);
