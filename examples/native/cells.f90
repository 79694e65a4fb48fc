! Cells of `colony` and the log-density at each, as CSV, with the noise that they came from.
!
!   surrogate compile colony -o build
!   gfortran examples/native/cells.f90 build/colony.o -o build/cells
!   build/cells 0.03 40
program cells
  use, intrinsic :: iso_c_binding, only: c_float, c_int, c_size_t
  use, intrinsic :: iso_fortran_env, only: error_unit
  implicit none

  ! The functions of colony.h. A C array [n][dim] is a Fortran array (dim, n).
  interface
    integer(c_int) function colony_sample(query, n, noise, x) bind(c)
      import
      real(c_float), intent(in) :: query(*), noise(*)
      integer(c_size_t), value :: n
      real(c_float), intent(out) :: x(*)
    end function

    integer(c_int) function colony_log_density(query, n, x, log_density) bind(c)
      import
      real(c_float), intent(in) :: query(*), x(*)
      integer(c_size_t), value :: n
      real(c_float), intent(out) :: log_density(*)
    end function
  end interface

  integer, parameter :: dim = 2, noise_dim = 4
  integer(c_size_t), parameter :: n = 1000
  ! t, A, chi, decay, width, offset, mu and mass, as colony.h lists them
  real(c_float) :: query(8) = [0.0, 0.0, 0.6, 0.0, 1.0, 0.0, 1.0, 30.0]
  real(c_float) :: u(noise_dim, n), v(noise_dim, n), noise(noise_dim, n), x(dim, n), log_density(n)
  character(64) :: word
  integer :: i, status

  do i = 1, 2
    call get_command_argument(i, word)
    read (word, *, iostat=status) query(i)
    if (status /= 0) then
      write (error_unit, "(a)") "usage: cells T A"
      stop 1
    end if
  end do

  call random_init(repeatable=.true., image_distinct=.true.)
  call random_number(u)
  call random_number(v)
  noise = sqrt(-2 * log(1 - u)) * cos(2 * acos(-1.0) * v)  ! the Box-Muller transform

  status = colony_sample(query, n, noise, x)
  if (status == 0) status = colony_log_density(query, n, x, log_density)
  if (status == 4) then
    write (error_unit, "(a)") "the error here is unknown or above the tolerance, which colony.h states"
    stop 1
  else if (status /= 0) then
    write (error_unit, "(a, i0, a)") "colony returned ", status, ", which colony.h explains"
    stop 1
  end if

  print "(a)", "x,y,log_density,z1,z2,z3,z4"
  do i = 1, int(n)
    print "(*(es16.8e2, :, ','))", x(:, i), log_density(i), noise(:, i)
  end do
end program
