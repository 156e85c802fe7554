import { runFront } from '../../daemon/front/front.ts';
import { smtp } from '../../smtpd/front.ts';

runFront('mhsmtpd', smtp);
